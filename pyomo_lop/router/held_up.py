"""Solving a problem as it is written, for as long as its kinks do no harm."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lop.arrays import Vector, irregular
from pyomo_lop.driver import Driver, HeldUp, Watcher
from pyomo_lop.result import Attempt

Route = Callable[[Driver], Attempt]

PATIENCE = 3
"""Steps that meet a kink and fail to halve the error."""
# A kink is active if a move of this share of each variable's reach could cross it.
_TIE = 1e-6
# A line search that a kink stops without being crossed makes steps below this share of the reach.
_CREEP = 0.1


def unless_held_up(driver: Driver, route: Route, watcher: Watcher) -> Attempt | None:
    """The verdict, or None if the watcher ends the route."""
    driver.ledger.watchers.append(watcher)
    try:
        return route(driver)
    except HeldUp as held_up:
        if held_up.watcher is not watcher:
            raise
        return None
    finally:
        driver.ledger.watchers.pop()


def slight_move(driver: Driver, x: Vector) -> Vector:
    return _TIE * driver.test.reach(x) * (0.75 + irregular(x.size) / 4)


def is_creeping(driver: Driver, before: Vector, after: Vector) -> bool:
    return bool((np.abs(after - before) <= _CREEP * driver.test.reach(before)).all())
