"""An executor of local processes, in which a worker's death costs only the call that it was running.

ProcessPoolExecutor fails all of its calls when one worker dies. It also forks a process that may hold
threads, or else runs the user's script again in every worker. These workers are fresh interpreters instead,
each served through its pipes by one thread.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# The pipes are set aside before the caller's imports, so that what is printed goes to standard error.
_WORKER = """
import sys
sys.path[:] = filter(None, sys.path)  # Files in the current folder must not shadow the next imports.
import os, pickle, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
calls, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = pickle.load(calls)
while calls.peek(1):
    function, arguments, keywords = pickle.load(calls)
    reply = pickle.dumps(function(*arguments, **keywords))
    sys.stdout.flush()
    replies.write(reply)
    replies.flush()
"""


class WorkerDied(RuntimeError):
    """The process ended during a call."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalProcesses(Executor):
    """For importable functions that raise nothing. Workers start when they are first needed."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers, "iplop-worker")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._cancelled = False
        # Workers share the cores, unless the user has said otherwise.
        self._limits = dict.fromkeys(_THREAD_LIMITS, str(max(1, usable_cores() // workers)))

    def submit(self, function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        return self._threads.submit(self._call, (function, arguments, keywords))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Always waits. `cancel_futures` ends running calls too."""
        if cancel_futures:
            with self._lock:
                self._cancelled = True
                for process in self._processes.values():
                    process.kill()
        self._threads.shutdown(cancel_futures=cancel_futures)
        while self._processes:
            _end(self._processes.popitem()[1])

    def _call(self, call: object) -> Any:
        thread, messages = threading.get_ident(), [call]
        with self._lock:
            if self._cancelled:
                raise CancelledError
            if thread not in self._processes:
                self._processes[thread] = self._start()
                messages.insert(0, sys.path)
            process = self._processes[thread]
        assert process.stdin and process.stdout
        try:
            process.stdin.writelines(map(pickle.dumps, messages))
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._lock:
                del self._processes[thread]
            code = _end(process)
            cause = f"by signal {-code}" if code < 0 else f"with exit code {code}"
            raise WorkerDied(f"the worker's process ended {cause}") from None

    def _start(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-c", _WORKER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self._limits | dict(os.environ),
        )


def _end(process: subprocess.Popen[bytes]) -> int:
    """A worker leaves when its input closes."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.communicate(timeout=5)
    process.kill()
    return process.wait()
