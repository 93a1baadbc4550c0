"""The solver for `pyomo.environ.SolverFactory`, which takes the same calls as `SolverFactory('ipopt')`."""

from __future__ import annotations

import contextlib
import sys
import time
from typing import Any

from pyomo.opt import OptSolver, SolverResults

from pyomo_lop.plugin.fresh import solve_fresh
from pyomo_lop.plugin.legacy_results import attach, load, summarise
from pyomo_lop.plugin.log import log_to
from pyomo_lop.plugin.solver import VERSION


class LegacySolver(OptSolver):
    name = "iplop"
    method: str | None = None
    """Preset by the names other than `iplop`."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**{"type": self.name, **settings})
        self._version = (*VERSION, 0)

    def solve(
        self,
        model: Any,
        *,
        options: Any = None,
        tee: bool = False,
        load_solutions: bool = True,
    ) -> SolverResults:
        started = time.perf_counter()
        given = {"method": self.method} if self.method else {}
        given.update(self.options)
        given.update(options or {})
        solution = solve_fresh(model, given, log_to([sys.stdout] if tee else [], given))
        results = summarise(self.name, solution)
        (load if load_solutions else attach)(model, solution, results)
        results.solver.time = time.perf_counter() - started
        return results
