"""The solver for `pyomo.contrib.solver`."""

from __future__ import annotations

import datetime
import io
import math
import re
import time
from typing import Any

from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, PersistentSolverBase, SolverBase
from pyomo.contrib.solver.common.config import PersistentSolverConfig, SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_lop.plugin.load.solution import Solution
from pyomo_lop.plugin.solvers.fresh import solve_fresh
from pyomo_lop.plugin.solvers.log import Write, log_to
from pyomo_lop.plugin.solvers.persistent import Resolver
from pyomo_lop.plugin.translate.export import keep_files
from pyomo_lop.result import Result, Status
from pyomo_lop.version import __version__

VERSION = tuple(int(part) for part in re.findall(r"\d+", __version__)[:3])

TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ACCEPTABLE: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.FAILURE: TerminationCondition.error,
}
# The default `acceptable_tol`.
_FEASIBLE = 1e-6


class Solver(SolverBase):
    CONFIG = SolverConfig()
    method: str | None = None
    """Preset by the names other than `iplop`."""
    _always_keeps_log = False

    def __getstate__(self) -> dict[str, Any]:
        self.config.value()  # Pyomo cannot pickle a setting that has never been read.
        return self.__dict__

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **settings: Any) -> Results:
        timestamp, started = datetime.datetime.now(datetime.timezone.utc), time.perf_counter()
        config = self.config(value=settings, preserve_implicit=True)
        options, log = self._options(config), io.StringIO()
        write = log_to([*config.tee, log] if config.tee or self._always_keeps_log else [], options)
        if config.working_dir is not None:
            keep_files(model, config.working_dir)
        StaleFlagManager.mark_all_as_stale()
        timer = config.timer or HierarchicalTimer()
        timer.start("solve")
        try:
            solution = self._solve(model, options, write)
        finally:
            timer.stop("solve")
        results = self._results(solution)
        if config.raise_exception_on_nonoptimal_result:
            require_optimal(solution.result)
        if config.load_solutions:
            if results.solution_status is SolutionStatus.noSolution:
                raise NoSolutionError(f"{solution.result.message}\nThere is no point to load.")
            solution.load_solution()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.start_timestamp, results.timing_info.timer = timestamp, timer
        results.timing_info.wall_time = time.perf_counter() - started
        return results

    def _options(self, config: Any) -> dict[str, Any]:
        options = {"method": self.method} if self.method else {}
        options.update(config.solver_options.value())
        if config.time_limit is not None:
            options["time_limit"] = config.time_limit
        return options

    def _solve(self, model: Any, options: dict[str, Any], write: Write | None) -> Solution:
        return solve_fresh(model, options, write)

    def _results(self, solution: Solution) -> Results:
        result = solution.result
        results = Results()
        results.solver_name, results.solver_version = self.name, VERSION
        results.termination_condition = TERMINATIONS[result.status]
        results.solution_status = status = _solution_status(result)
        results.solution_loader = solution
        if solution.objective is not None and status in (SolutionStatus.optimal, SolutionStatus.feasible):
            results.incumbent_objective = result.objective
        results.extra_info.iteration_count = result.iterations
        if "iteration_count" in results:  # Its place in older releases of Pyomo.
            results.iteration_count = result.iterations
        results.extra_info.solver_message = result.message
        results.extra_info.iplop = result
        return results


class PersistentSolver(Solver, PersistentSolverBase):
    """Every solve finds the model's changes by itself, so telling it of a change is optional."""

    CONFIG = PersistentSolverConfig()

    def __init__(self, **settings: Any) -> None:
        settings.pop("treat_fixed_vars_as_params", None)  # From older Pyomo; it changes no answer.
        super().__init__(**settings)
        self._resolver = Resolver()

    def set_instance(self, model: Any) -> None:
        """Start over: the next solve translates its model anew, and is not warm."""
        self._resolver = Resolver()

    def update_parameters(self) -> None:
        """Nothing to do, since every solve reads the parameters."""

    def update_variables(self, variables: Any) -> None:
        """Nothing to do, since every solve reads the variables."""

    def _note_structural_change(self, components: Any) -> None:
        self._resolver.forget_translation()

    set_objective = add_constraints = remove_constraints = add_block = remove_block = _note_structural_change

    def _solve(self, model: Any, options: dict[str, Any], write: Write | None) -> Solution:
        return self._resolver.solve(model, options, write)


def require_optimal(result: Result) -> None:
    if _solution_status(result) is not SolutionStatus.optimal:
        raise NoOptimalSolutionError(
            f"{result.message}\nSet raise_exception_on_nonoptimal_result=False to get the best point."
        )


def _solution_status(result: Result) -> SolutionStatus:
    if result.status in (Status.OPTIMAL, Status.ACCEPTABLE):
        return SolutionStatus.optimal
    if result.status is Status.INFEASIBLE and not result.iterations:
        return SolutionStatus.noSolution
    if result.status is Status.INFEASIBLE or result.infeasibility > _FEASIBLE:
        return SolutionStatus.infeasible
    return SolutionStatus.unknown if math.isnan(result.infeasibility) else SolutionStatus.feasible
