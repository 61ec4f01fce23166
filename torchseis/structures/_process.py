"""Running a program so that nothing it starts outlives its run."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

# Leads the program's process group, and ends the group when its input closes. That happens even if this process is
# killed outright, when no `finally` would run.
_GUARD = "import os, signal; os.read(0, 1); os.killpg(0, signal.SIGKILL)"


def run_program(arguments: Sequence[str], folder: Path, log: Path, time_limit: float) -> int | None:
    """Run a program in `folder`, with its output in `log`. Returns its exit code, or None if its time ran out."""
    with log.open("wb") as output, _process_group() as group:
        program = subprocess.Popen(
            arguments, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output, process_group=group
        )
        try:
            return program.wait(time_limit)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if group is None and program.poll() is None:
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(program.pid)], capture_output=True, check=False)
            program.kill()
            program.wait()


@contextmanager
def _process_group() -> Iterator[int | None]:
    """A new process group that is killed on leaving; None on Windows, which has none."""
    if sys.platform == "win32":
        yield None
        return
    with subprocess.Popen([sys.executable, "-I", "-S", "-c", _GUARD], stdin=subprocess.PIPE, process_group=0) as guard:
        try:
            yield guard.pid
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)
