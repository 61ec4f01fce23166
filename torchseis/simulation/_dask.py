"""Runs on a Dask cluster.

Each Dask thread hands its batch to a worker process of its own, as a local thread does, so a solver that crashes or
hangs never takes a Dask worker with it. Results come back as events on the connection that the worker opened to the
scheduler. They are then safe as soon as they exist, and nothing needs to connect to a worker.
"""

import json
import math
import pickle
import re
import secrets
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from torchseis import __version__
from torchseis.errors import InputError, TorchseisError, warn
from torchseis.simulation._job import Job, Result, Task
from torchseis.simulation._process import Worker

try:
    import distributed
except ImportError as error:
    raise TorchseisError(f'A cluster needs `pip install "torchseis[dask]"`: {error}.') from error

_PATIENCE = 60.0  # s without a worker before the user is told
_IDLE = 300.0  # s after which a Dask thread's unused process ends
_ASKING = 2.0  # s between a batch's questions whether it is still wanted, for each 100 threads of the cluster
_GRACE = 1.0  # s within which a batch system's signal reaches every process of a job
_thread = threading.local()


class DaskCluster:
    """`cluster` is a scheduler's address, a `Client`, or dask-jobqueue settings as a mapping or a file."""

    def __init__(self, job: Job, time_limit: float | None, cluster: Any) -> None:
        self._job = pickle.dumps(job)
        self._time_limit = time_limit
        self._topic = f"torchseis-{secrets.token_hex(8)}"
        self._flying: dict[int, tuple[Future[list[Result]], Any]] = {}
        self._lock = threading.Lock()
        self._threads = 0
        self._counted = -math.inf
        self._last_seen = time.monotonic()
        with ExitStack() as stack:
            self._client = _connect(cluster, stack)
            self._client.subscribe_topic(self._topic, self._on_event)
            self._resources = stack.pop_all()

    def slots(self) -> int:
        now = time.monotonic()
        if now - self._counted > 1:
            try:
                self._threads = sum(self._client.nthreads().values())
                self._counted = now
            except (OSError, RuntimeError, AttributeError) as error:  # a closed client has no `scheduler`
                raise _lost(error) from error
        if self._threads:
            self._last_seen = now
        elif now - self._last_seen > _PATIENCE:
            self._last_seen = math.inf
            message = "The cluster has no workers; still waiting. If its jobs have ended, stop and start again."
            warn(message)
        return max(self._threads, 1)

    def submit(self, tasks: Sequence[Task]) -> Future[list[Result]]:
        future: Future[list[Result]] = Future()
        first = tasks[0].run
        interval = _ASKING * max(1, self._threads / 100)
        arguments = (__version__, self._topic, self._job, self._time_limit, pickle.dumps(tasks), interval)
        with self._lock:
            try:
                remote = self._client.submit(run_batch, *arguments, pure=False)
            except (OSError, RuntimeError) as error:
                raise _lost(error) from error
            self._flying[first] = future, remote
        remote.add_done_callback(lambda _: self._on_done(first, remote))
        return future

    def close(self) -> None:
        with self._lock:
            flying = list(self._flying.values())
            self._flying = {}
        with self._resources:
            for future, remote in flying:
                future.cancel()
                remote.release()
            if self._client.status == "running":
                self._client.unsubscribe_topic(self._topic)

    def _on_event(self, event: tuple[float, str]) -> None:
        results = [Result(*row) for row in json.loads(event[1])]
        if future := self._take(min(result.run for result in results)):
            future.set_result(results)

    def _on_done(self, first: int, remote: Any) -> None:
        """A batch's event comes before its end, so a batch that is still pending has ended badly."""
        if future := self._take(first, remote):
            try:
                remote.result()
                raise OSError("a batch ended without its results")
            except BaseException as error:  # a cancellation is no Exception
                future.set_exception(error if isinstance(error, TorchseisError) else _lost(error))

    def _take(self, first: int, remote: Any = None) -> Future[list[Result]] | None:
        """Claim the batch that starts with the run `first`. A run that is retried has had an earlier `remote`."""
        with self._lock:
            if first in self._flying and (remote is None or remote is self._flying[first][1]):
                return self._flying.pop(first)[0]
        return None


def run_batch(version: str, topic: str, job: bytes, time_limit: float | None, tasks: bytes, interval: float) -> None:
    """What a Dask worker runs."""
    if version != __version__:
        raise TorchseisError(f"A Dask worker has torchseis {__version__}, not {version}. Install the same on both.")
    host = distributed.get_worker()
    if hasattr(_thread, "timer"):
        _thread.timer.cancel()
        _thread.timer.join()
        if _thread.topic != topic:
            _thread.worker.close()
    if getattr(_thread, "topic", None) != topic:
        _thread.topic = topic
        _thread.worker = Worker(job, time_limit)
    try:
        results = _thread.worker.run(pickle.loads(tasks), _Cancellation(host, interval))
        if any(result.status == "failed" for result in results):
            time.sleep(_GRACE)  # A solver that is killed with its job has not failed, but may be the first to end.
            if _is_closing(host):
                raise CancelledError
        host.log_event(topic, json.dumps(results))
    except CancelledError:
        raise distributed.Reschedule from None
    finally:
        _thread.timer = threading.Timer(_IDLE, _thread.worker.close)
        _thread.timer.daemon = True
        _thread.timer.start()


class _Cancellation:
    """Tells a running batch whether to give up. Dask does not interrupt a task, so the task asks the scheduler."""

    def __init__(self, host: distributed.Worker, interval: float) -> None:
        self._host = host
        self._key = host.get_current_task()
        self._interval = interval
        self._asked = time.monotonic()

    def __call__(self) -> bool:
        if _is_closing(self._host):
            return True
        if time.monotonic() - self._asked < self._interval:
            return False
        try:
            (keys,) = distributed.get_client().processing([self._host.name]).values()
            return self._key not in keys
        except Exception:  # No answer is no reason to give up a run. A worker without a scheduler closes by itself.
            return False
        finally:
            self._asked = time.monotonic()


def _is_closing(host: distributed.Worker) -> bool:
    return host.status in (distributed.Status.closing, distributed.Status.closed)


def _connect(cluster: Any, stack: ExitStack) -> distributed.Client:
    if isinstance(cluster, distributed.Client):
        return cluster
    target = cluster
    if not (isinstance(cluster, str) and re.fullmatch(r"((tcp|tls)://)?[\w.\[\]:-]+:\d{1,5}", cluster)):
        if not isinstance(cluster, Mapping) and not (isinstance(cluster, str | Path) and Path(cluster).is_file()):
            raise InputError(f"The cluster {cluster!r} is neither a file nor an address such as tcp://127.0.0.1:8786.")
        from torchseis.simulation._jobqueue import start_jobs

        target = start_jobs(cluster, stack)
    try:
        return stack.enter_context(closing(distributed.Client(target, set_as_default=False, direct_to_workers=False)))
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {target}: {error}. Check that it is running.") from error


def _lost(error: BaseException) -> TorchseisError:
    return TorchseisError(
        f"The cluster gave up a batch of runs ({type(error).__name__}: {error}). Check that it is running and that its "
        "workers have torchseis, then start again: the finished runs are stored."
    )
