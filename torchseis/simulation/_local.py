"""Where batches of runs are executed: the interface, and its two forms on this machine."""

import os
import pickle
import queue
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from torchseis.simulation._job import Job, Result, Task
from torchseis.simulation._process import Worker


class Executor(Protocol):
    def slots(self) -> int:
        """How many batches can run at once just now."""

    def submit(self, tasks: Sequence[Task]) -> Future[list[Result]]: ...

    def close(self) -> None:
        """Give up the batches that have not finished, and end every process that was started."""


class InProcess:
    """Runs in the caller's own thread, where a debugger works but nothing guards against a crash or a hang."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def slots(self) -> int:
        return 1

    def submit(self, tasks: Sequence[Task]) -> Future[list[Result]]:
        future: Future[list[Result]] = Future()
        future.set_result(self._job.run(tasks))
        return future

    def close(self) -> None:
        pass


class LocalProcesses:
    """Worker processes on pipes, each watched by a thread. Nothing listens on a socket."""

    def __init__(self, job: Job, time_limit: float | None, count: int) -> None:
        pickled = pickle.dumps(job)
        self._workers = [Worker(pickled, time_limit) for _ in range(count)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="torchseis-worker")
        self._closing = threading.Event()

    def slots(self) -> int:
        return len(self._workers)

    def submit(self, tasks: Sequence[Task]) -> Future[list[Result]]:
        return self._threads.submit(self._run, tasks)

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _run(self, tasks: Sequence[Task]) -> list[Result]:
        worker = self._idle.get()
        try:
            return worker.run(tasks, self._closing.is_set)
        finally:
            self._idle.put(worker)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
