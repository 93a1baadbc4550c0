"""The time limit within an iteration. Whatever can be slow asks first: evaluations and factorisations.

Ctrl-C needs no such help, since Python raises KeyboardInterrupt as soon as compiled code returns.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A quick iteration may finish, so that its point is not lost.
_GRACE = 0.1

_deadline = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The solve's time limit has passed."""


def check_deadline() -> None:
    if time.perf_counter() > _deadline.get():
        raise OutOfTime


def set_deadline(moment: float) -> None:
    """By the clock `time.perf_counter`, and only inside `own_deadline`."""
    _deadline.set(moment + _GRACE)


@contextmanager
def own_deadline(moment: float) -> Iterator[None]:
    """That of one solve, which other threads do not see and a solve around it does not inherit."""
    outer = _deadline.set(moment + _GRACE)
    try:
        yield
    finally:
        _deadline.reset(outer)
