from __future__ import annotations

from pyomo_lop.driver import Driver
from pyomo_lop.methods.registry import METHODS
from pyomo_lop.result import Attempt
from pyomo_lop.router.attempt import attempt


def solve_nonlinear(driver: Driver) -> Attempt:
    name = "iplop" if driver.options.method == "auto" else driver.options.method
    return attempt(driver, name, METHODS[name].iterates)
