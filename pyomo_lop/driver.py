"""The driver: it owns the budget, the log, the best point and every verdict."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_lop.errors import EvaluationError
from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.methods.halt import Halt
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.optimality import Assessment, assess
from pyomo_lop.report import Report
from pyomo_lop.result import Attempt, Progress, Status

_UNBOUNDED_OBJECTIVE = -1e20
# An attempt that is within acceptable_tol ends after this many iterations that do not halve its error.
_ACCEPTABLE_PATIENCE = 15

GiveUp = Callable[[Assessment], str | None]
"""Sees each iterate of an attempt, and returns a reason to abandon it or None."""


class Driver:
    """Follows one attempt after another on the user's problem, within one budget."""

    def __init__(self, problem: Problem, options: Options, report: Report) -> None:
        self.problem = problem
        self.options = options
        self.iterations = 0
        self.attempts: list[Attempt] = []
        self.history: list[Progress] = []
        self.best: Assessment | None = None
        self.latest: Assessment | None = None
        self._report = report
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def follow(self, method: str, iterates: Iterator[Iterate], give_up: GiveUp | None = None) -> Attempt:
        """Run a method, whose first iterate is its start, until there is a verdict on it."""
        self._report.attempt(method)
        first_iteration = self.iterations
        try:
            with np.errstate(all="ignore"):
                status, reason = self._watch(method, iterates, give_up)
        except Halt as halt:
            status, reason = halt.status, halt.reason
        except (EvaluationError, SingularSystem) as error:
            status, reason = Status.FAILURE, str(error)
        except KeyboardInterrupt:
            status, reason = Status.INTERRUPTED, "stopped by Ctrl-C"
        attempt = Attempt(method, status, self.iterations - first_iteration, reason)
        self.attempts.append(attempt)
        if reason:
            self._report.note(f"{status.value}: {reason}")
        return attempt

    def _watch(self, method: str, iterates: Iterator[Iterate], give_up: GiveUp | None) -> tuple[Status, str]:
        options = self.options
        error_to_halve, idle = math.inf, 0
        for count, iterate in enumerate(iterates):
            self.iterations += count > 0
            point = self._assess(iterate)
            progress = self._record(method, point, iterate)
            stop_requested = options.callback is not None and options.callback(progress)
            if point.error <= options.tol and point.violation <= options.constr_viol_tol:
                self.best = point
                return Status.OPTIMAL, ""
            if point.objective < _UNBOUNDED_OBJECTIVE and point.infeasibility <= options.tol:
                return Status.UNBOUNDED, "the objective passes 1e20 at a feasible point"
            if stop_requested:
                return Status.INTERRUPTED, "stopped by the callback"
            if self.iterations >= options.max_iter:
                return Status.ITERATION_LIMIT, f"max_iter={options.max_iter}"
            if progress.seconds >= options.time_limit:
                return Status.TIME_LIMIT, f"time_limit={options.time_limit:g}"
            if point.error <= error_to_halve / 2:
                error_to_halve, idle = point.error, 0
            elif point.error <= options.acceptable_tol and (idle := idle + 1) >= _ACCEPTABLE_PATIENCE:
                return Status.ACCEPTABLE, "the error no longer falls"
            if give_up and (reason := give_up(point)):
                return Status.FAILURE, reason
        return Status.FAILURE, "the method has no step left"

    def _assess(self, iterate: Iterate) -> Assessment:
        problem, tol = self.problem, self.options.tol
        x = problem.clip(iterate.x)
        point = assess(problem, x, iterate.y, tol)
        if self._may_be_rounding(point):
            point = assess(problem, x, iterate.y, tol, with_curvature=True)
        self.latest = point
        if self.best is None or self._rank(point) <= self._rank(self.best):
            self.best = point
        return point

    def _may_be_rounding(self, point: Assessment) -> bool:
        """Whether a feasible point's objective has stopped changing short of a tight tolerance."""
        previous, tol = self.latest, self.options.tol
        return (
            previous is not None
            and point.infeasibility <= tol < min(point.error, 1e-5)
            and self.problem.has_objective
            and abs(point.objective - previous.objective) <= 1e-10 * max(1.0, abs(point.objective))
        )

    def _rank(self, point: Assessment) -> tuple[int, float]:
        """Nearly optimal points come first, then feasible ones by objective, then the least infeasible."""
        if point.error <= self.options.acceptable_tol or not self.problem.has_objective:
            return 0, point.error
        if point.violation <= self.options.acceptable_tol:
            return 1, point.objective
        return 2, point.violation

    def _record(self, method: str, point: Assessment, iterate: Iterate) -> Progress:
        progress = Progress(
            self.iterations,
            method,
            -point.objective if self.problem.maximise else point.objective,
            point.infeasibility,
            point.stationarity,
            point.complementarity,
            self.seconds,
            iterate.details,
        )
        self.history.append(progress)
        self._report.row(progress)
        return progress
