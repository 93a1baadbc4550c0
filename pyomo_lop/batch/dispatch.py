"""Running tasks on an executor so that the loss of a worker takes no other task with it."""

from __future__ import annotations

import contextlib
import queue
import uuid
from collections.abc import Collection, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future

from pyomo_lop.batch import task
from pyomo_lop.batch.outcome import Outcome
from pyomo_lop.batch.processes import LocalProcesses
from pyomo_lop.errors import warn

# On Windows, Ctrl-C is noticed only once a wait has ended.
_LONGEST_WAIT = 0.2

Tasks = Mapping[int, bytes]
Finished = Generator[tuple[int, Outcome], None, None]


def on_local_processes(shared: bytes, tasks: Tasks, workers: int) -> Finished:
    processes = LocalProcesses(max(1, min(workers, len(tasks))))
    try:
        lost = yield from _attempt(processes, shared, tasks)
    finally:
        processes.shutdown(cancel_futures=True)
    for index, error in lost.items():
        yield index, task.failure(error)


def on_executor(executor: Executor, shared: bytes, tasks: Tasks, workers: int) -> Finished:
    lost = yield from _attempt(executor, shared, tasks)
    if len(lost) > 1:
        # They may have shared a worker with the one that killed it, so each gets a turn alone.
        for index in sorted(lost):
            if not isinstance(lost[index], BrokenExecutor):
                del lost[index]
                lost |= yield from _attempt(executor, shared, {index: tasks[index]})
    stranded = {index: tasks[index] for index, error in lost.items() if isinstance(error, BrokenExecutor)}
    for index in lost.keys() - stranded.keys():
        yield index, task.failure(lost[index])
    if stranded:
        warn(f"The executor has broken down, so {len(stranded)} cases run on local processes.")
        yield from on_local_processes(shared, stranded, workers)


def _attempt(
    executor: Executor, shared: bytes, tasks: Tasks
) -> Generator[tuple[int, Outcome], None, dict[int, BaseException]]:
    """Yields outcomes as they finish, and returns the executor's own errors."""
    futures: dict[Future[Outcome], int] = {}
    lost: dict[int, BaseException] = {}
    try:
        for index, own in tasks.items():
            try:
                futures[executor.submit(_run, shared, own, uuid.uuid4().hex)] = index
            except BrokenExecutor as error:
                lost[index] = error
        for future in _as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                lost[futures[future]] = error
            else:
                yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()
    return lost


def _as_completed(futures: Collection[Future[Outcome]]) -> Iterator[Future[Outcome]]:
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left:
        with contextlib.suppress(queue.Empty):
            yield finished.get(timeout=_LONGEST_WAIT)
            left -= 1


def _run(shared: bytes, own: bytes, ticket: str) -> Outcome:
    """The ticket is unique, since Dask answers a call that it has seen before with the earlier result."""
    return task.run(shared, own)
