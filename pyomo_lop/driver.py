"""The driver: it owns the budget, the log, the best point and every verdict."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pyomo_lop.errors import EvaluationError
from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.methods.halt import Halt
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.report import Report
from pyomo_lop.result import Attempt, Progress, Status
from pyomo_lop.verdict.multipliers import refined_multipliers
from pyomo_lop.verdict.optimality import Assessment, assess
from pyomo_lop.verdict.rays import Divergence

# An attempt that is within acceptable_tol ends after this many iterations that neither halve its error
# nor improve its objective.
_ACCEPTABLE_PATIENCE = 15


GiveUp = Callable[[Assessment], str | None]
"""Sees each iterate of an attempt, and returns a reason to abandon it or None."""


@dataclass
class Ledger:
    """What a solve has used and done so far."""

    report: Report
    iterations: int = 0
    attempts: list[Attempt] = field(default_factory=list)
    history: list[Progress] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started


class Driver:
    """Follows one attempt after another on a problem, within one budget."""

    def __init__(self, problem: Problem, options: Options, ledger: Ledger) -> None:
        self.problem = problem
        self.options = options
        self.ledger = ledger
        self.best: Assessment | None = None
        self.has_met_feasibility = False
        self._latest: Assessment | None = None
        self._settled_for = 0
        self._has_hessian = options.method != "fonco"

    @property
    def iterations(self) -> int:
        return self.ledger.iterations

    @property
    def attempts(self) -> list[Attempt]:
        return self.ledger.attempts

    def on(self, problem: Problem, options: Options) -> Driver:
        """A driver for a side problem, with the same budget and log."""
        return Driver(problem, options, self.ledger)

    def consider(self, iterate: Iterate) -> None:
        """Keep a point that came from a side problem, if it is the best so far."""
        with np.errstate(all="ignore"), suppress(EvaluationError):
            self._assess(iterate)

    def adopt(self, iterate: Iterate) -> None:
        """Return this point, whatever came before it."""
        previous, self.best = self.best, None
        self.consider(iterate)
        self.best = self.best or previous

    def follow(self, method: str, iterates: Iterator[Iterate], give_up: GiveUp | None = None) -> Attempt:
        """Run a method, whose first iterate is its start, until there is a verdict on it."""
        self.ledger.report.attempt(method)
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
            self.ledger.report.note(f"{status.value}: {reason}")
        return attempt

    def _watch(self, method: str, iterates: Iterator[Iterate], give_up: GiveUp | None) -> tuple[Status, str]:
        options = self.options
        divergence = Divergence(self.problem, options.tol)
        error_to_halve, objective_to_beat, idle = math.inf, math.inf, 0
        for count, iterate in enumerate(iterates):
            self.ledger.iterations += count > 0
            point = self._assess(iterate)
            progress = self._record(method, point, iterate)
            stop_requested = options.callback is not None and options.callback(progress)
            if point.error <= options.tol and point.violation <= options.constr_viol_tol:
                self.best = point
                return Status.OPTIMAL, ""
            if divergence.is_unbounded(point, self.has_met_feasibility):
                self.best = point
                return Status.UNBOUNDED, "the objective improves without limit along feasible points"
            if stop_requested:
                return Status.INTERRUPTED, "stopped by the callback"
            if self.iterations >= options.max_iter:
                return Status.ITERATION_LIMIT, f"max_iter={options.max_iter}"
            if progress.seconds >= options.time_limit:
                return Status.TIME_LIMIT, f"time_limit={options.time_limit:g}"
            if point.error <= error_to_halve / 2 or objective_to_beat > point.objective:
                error_to_halve, idle = min(error_to_halve, point.error), 0
                objective_to_beat = point.objective - options.tol * max(1.0, abs(point.objective))
            elif point.error <= options.acceptable_tol and (idle := idle + 1) >= _ACCEPTABLE_PATIENCE:
                return Status.ACCEPTABLE, "the error no longer falls"
            if give_up and (reason := give_up(point)):
                return Status.FAILURE, reason
        return Status.FAILURE, "the method has no step left"

    def _assess(self, iterate: Iterate) -> Assessment:
        problem, tol = self.problem, self.options.tol
        x = problem.clip(iterate.x)
        point = assess(problem, x, iterate.y, tol)
        self._settled_for = self._settled_for + 1 if self._has_settled(point) else 0
        # A closer look costs a Hessian, and then a factorisation, so it is taken ever more rarely.
        if self._settled_for and self._has_hessian:
            point = assess(problem, x, iterate.y, tol, with_curvature=True)
        if self._settled_for in (2, 4) or self._settled_for % 8 == 7:
            point = self._with_best_multipliers(point)
        self._latest = point
        self.has_met_feasibility |= point.infeasibility <= min(tol, 1e-6) and point.violation <= 1e-4
        if self.best is None or self._rank(point) <= self._rank(self.best):
            self.best = point
        return point

    def _has_settled(self, point: Assessment) -> bool:
        """Whether a feasible point's objective has stopped changing, and yet it is not optimal."""
        previous, tol = self._latest, self.options.tol
        return (
            previous is not None
            and point.infeasibility <= tol < point.error
            and self.problem.has_objective
            and abs(point.objective - previous.objective) <= tol * max(1.0, abs(point.objective))
        )

    def _with_best_multipliers(self, point: Assessment) -> Assessment:
        tol = self.options.tol
        if point.error <= tol or not self.problem.m or self.problem.pairs:
            return point
        try:
            y = refined_multipliers(self.problem, point.x, point.y)
        except SingularSystem:
            return point
        refined = assess(self.problem, point.x, y, tol, with_curvature=self._has_hessian)
        return refined if refined.error < point.error else point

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
            self.ledger.seconds,
            iterate.details,
        )
        self.ledger.history.append(progress)
        self.ledger.report.row(progress)
        return progress
