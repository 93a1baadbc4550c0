"""The driver: it owns the budget, the log, the best point and every verdict."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.deadline import OutOfTime, own_deadline, set_deadline
from pyomo_lop.errors import EvaluationError
from pyomo_lop.linalg.kkt import SingularSystem
from pyomo_lop.methods.halt import Halt
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.report import Report
from pyomo_lop.result import Attempt, Progress, Status
from pyomo_lop.verdict.finish import Finish
from pyomo_lop.verdict.incumbent import Incumbent
from pyomo_lop.verdict.optimality import Assessment, OptimalityTest
from pyomo_lop.verdict.rays import Divergence

# Iterations without progress at an acceptable point. Ipopt waits as long.
_ACCEPTABLE_PATIENCE = 15


GiveUp = Callable[[Assessment], str | None]
"""Sees each iterate of an attempt, and returns a reason to abandon it or None."""
Resume = Callable[[Vector], Iterator[Iterate]]
"""Runs the method of an attempt again, from a point below the saddle point that it had reached."""


Watcher = Callable[[Vector, Vector], bool]
"""Sees both ends of each step that fails to halve the error, and says whether kinks hold the solve up."""


class HeldUp(Exception):
    """Ends all attempts, up to the router that set this watcher."""

    def __init__(self, watcher: Watcher) -> None:
        self.watcher = watcher


@dataclass
class Ledger:
    """What a solve has used and done so far."""

    report: Report
    iterations: int = 0
    attempts: list[Attempt] = field(default_factory=list)
    history: list[Progress] = field(default_factory=list)
    watchers: list[Watcher] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started


class _Plateau:
    """Counts the acceptable iterates that neither halve the error nor improve the objective."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._error_to_halve = self._objective_to_beat = math.inf
        self._idle = 0

    def is_idle(self, point: Assessment) -> bool:
        return not point.error <= self._error_to_halve / 2

    def is_reached(self, point: Assessment) -> bool:
        if not self.is_idle(point) or point.objective < self._objective_to_beat:
            self._error_to_halve, self._idle = min(self._error_to_halve, point.error), 0
            size = max(point.objective_scale, abs(point.objective))
            self._objective_to_beat = point.objective - self._options.tol * size
        else:
            self._idle += point.error <= self._options.acceptable_tol
        return self._idle >= _ACCEPTABLE_PATIENCE


class Driver:
    """Follows one attempt after another on a problem, within one budget."""

    def __init__(self, problem: Problem, options: Options, ledger: Ledger) -> None:
        self.problem = problem
        self.options = options
        self.ledger = ledger

    @cached_property
    def test(self) -> OptimalityTest:
        return OptimalityTest(self.problem, self.options.tol, self.options.constr_viol_tol)

    @cached_property
    def incumbent(self) -> Incumbent:
        return Incumbent(self.test, self.options)

    @property
    def best(self) -> Assessment | None:
        """Asking does not repeat a set-up that was cut short."""
        return self.incumbent.best if "incumbent" in vars(self) else None

    @property
    def has_met_feasibility(self) -> bool:
        return self.incumbent.lowest is not None

    @property
    def iterations(self) -> int:
        return self.ledger.iterations

    @property
    def attempts(self) -> list[Attempt]:
        return self.ledger.attempts

    def limit_reached(self) -> tuple[Status, str] | None:
        if self.iterations >= self.options.max_iter:
            return Status.ITERATION_LIMIT, f"max_iter={self.options.max_iter}"
        # An attempt ends before the limit if its next factorisation would end after it.
        is_too_late = bool(self.attempts) and self.attempts[-1].status is Status.TIME_LIMIT
        if is_too_late or self.ledger.seconds >= self.options.time_limit:
            return self.out_of_time
        return None

    def cut_short(self, verdict: Attempt) -> Attempt | None:
        """The verdict with the status of the limit, if one is reached."""
        limit = self.limit_reached()
        return limit and replace(verdict, status=limit[0], reason=limit[1])

    @property
    def deadline(self) -> float:
        return self.ledger.started + self.options.time_limit

    @property
    def out_of_time(self) -> tuple[Status, str]:
        return Status.TIME_LIMIT, f"time_limit={self.options.time_limit:g}"

    def on(self, problem: Problem, options: Options) -> Driver:
        """A driver for a side problem, with the same budget and log."""
        return Driver(problem, options, self.ledger)

    def consider(self, iterate: Iterate) -> None:
        """Keep a point that came from a side problem, if it is the best so far."""
        with np.errstate(all="ignore"), suppress(EvaluationError), own_deadline(math.inf):
            self.incumbent.offer(self.test.assess(self.problem.clip(iterate.x), iterate.y, closely=True))

    def adopt(self, iterate: Iterate) -> None:
        """Return this point, whatever came before it."""
        previous, self.incumbent.best = self.best, None
        self.consider(iterate)
        self.incumbent.best = self.best or previous

    def conclude(self, verdict: Attempt, side: Driver, point: Assessment) -> Attempt:
        """Take over the verdict and the point of a smooth form, whose first parts are this problem's."""
        x, y, z = point.x[: self.problem.n], point.y[: self.problem.m], point.z[: self.problem.n]
        if verdict.status is Status.INFEASIBLE and self.has_met_feasibility:
            return replace(verdict, status=Status.FAILURE, reason="the smooth form lost the feasible points")
        if verdict.status not in (Status.OPTIMAL, Status.ACCEPTABLE, Status.UNBOUNDED):
            self.consider(Iterate(x, y))
            return verdict
        smooth = point.smooth or (side.test, point)
        with np.errstate(all="ignore"), suppress(EvaluationError), own_deadline(math.inf):
            objective = self.problem.functions.values(x)[0]
            self.incumbent.best = point._replace(x=x, y=y, z=z, objective=objective, smooth=smooth)
            return verdict
        return replace(verdict, status=Status.FAILURE, reason="the smooth form left the functions' domain")

    def follow(
        self,
        method: str,
        iterates: Iterator[Iterate],
        give_up: GiveUp | None = None,
        resume: Resume | None = None,
    ) -> Attempt:
        """Run a method, whose first iterate is its start, until there is a verdict on it.

        With `resume`, it goes on from any feasible point that is known to be lower than its last.
        """
        self.ledger.report.attempt(method)
        first_iteration, held_up = self.iterations, None
        set_deadline(self.deadline)
        try:
            with np.errstate(all="ignore"):
                status, reason = self._until_minimum(method, iterates, give_up, resume)
        except Halt as halt:
            status, reason = halt.status, halt.reason
        except HeldUp as error:
            status, reason, held_up = Status.FAILURE, "kinks hold the method up", error
        except (EvaluationError, SingularSystem) as error:
            status, reason = Status.FAILURE, str(error)
        except OutOfTime:
            status, reason = self.out_of_time
        except OverflowError:  # Python's floats raise where NumPy's become infinite.
            status, reason = Status.FAILURE, "the method's own numbers overflow"
        except KeyboardInterrupt:
            status, reason = Status.INTERRUPTED, "stopped by Ctrl-C"
        if status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            set_deadline(math.inf)  # All that is left is to hand the best point back.
        attempt = Attempt(method, status, self.iterations - first_iteration, reason)
        self.attempts.append(attempt)
        if reason:
            self.ledger.report.note(f"{status.value}: {reason}")
        if held_up:
            raise held_up
        return attempt

    def _until_minimum(
        self, method: str, iterates: Iterator[Iterate], give_up: GiveUp | None, resume: Resume | None
    ) -> tuple[Status, str]:
        tol, ceiling = self.options.tol, math.inf
        while True:
            finish = Finish(self.test, self.options)
            point = self._until_stationary(method, iterates, give_up, finish)
            if resume is None or not self.problem.has_objective:
                break
            if (lower := finish.lower_point()) is not None:
                self.ledger.report.note("This stationary point is no minimum. Going on from a lower point.")
            elif (lower := self.incumbent.lower_than(point)) is not None:
                self.ledger.report.note("An earlier feasible point was lower. Going on from there.")
            else:
                break
            self.incumbent.refute(point)
            self.consider(Iterate(lower, point.y))
            if point.objective >= ceiling:
                return Status.FAILURE, "the method returns to a stationary point above the best feasible one"
            ceiling, iterates = point.objective - tol * point.objective_scale, resume(lower)
        if point.error > tol:
            return Status.ACCEPTABLE, "the error no longer falls"
        self.incumbent.best = point
        return Status.OPTIMAL, ""

    def _until_stationary(
        self, method: str, iterates: Iterator[Iterate], give_up: GiveUp | None, finish: Finish
    ) -> Assessment:
        """The first point that is optimal, or acceptable and not improving. Raises Halt at any other end."""
        divergence, plateau = Divergence(self.test), _Plateau(self.options)
        tol, nearest, previous = self.options.tol, None, self.problem.start
        try:
            for count, iterate in enumerate(iterates):
                self.ledger.iterations += count > 0
                point = finish.assess(self.problem.clip(iterate.x), iterate.y)
                self.incumbent.offer(point)
                stop_requested = self._record(method, point, iterate.details)
                limit = (
                    (Status.INTERRUPTED, "stopped by the callback")
                    if stop_requested
                    else self.limit_reached()
                )
                if final := finish.ending(point, is_last=bool(limit)):
                    self.incumbent.offer(final)
                    if final.error <= tol < point.error:
                        self.ledger.iterations += 1
                        self._record(method, final, iterate.details)
                    if final.error <= tol:
                        return final
                    if point.error <= tol:
                        point = point._replace(stationarity=final.error)
                if divergence.falls_without_limit(point, self.incumbent.lowest):
                    if not self.has_met_feasibility:
                        raise Halt(
                            Status.INFEASIBLE, "the objective falls without limit, but no point is feasible"
                        )
                    self.incumbent.best = point
                    raise Halt(Status.UNBOUNDED, "the objective improves without limit along feasible points")
                if limit:
                    raise Halt(*limit)
                if nearest is None or point.error <= nearest.error:
                    nearest = point
                for watcher in self.ledger.watchers:
                    if count and plateau.is_idle(point) and watcher(previous, point.x):
                        raise HeldUp(watcher)
                previous = point.x
                if plateau.is_reached(point):
                    raise Halt(Status.FAILURE, "the error no longer falls")
                if reason := divergence.runaway(point) or (give_up and give_up(point)):
                    raise Halt(Status.FAILURE, reason)
            raise Halt(Status.FAILURE, "the method has no step left")
        except Halt as halt:
            if halt.status in (Status.FAILURE, Status.INFEASIBLE) and nearest:
                nearest = self.test.assess(nearest.x, nearest.y, closely=True)
                if nearest.error <= self.options.acceptable_tol:
                    self.incumbent.offer(final := finish.final(nearest))
                    if final.error <= self.options.acceptable_tol:
                        return final
            raise

    def _record(self, method: str, point: Assessment, details: dict[str, float]) -> bool:
        """Log an iteration. True if the callback asks to stop."""
        progress = Progress(
            self.iterations,
            method,
            -point.objective if self.problem.maximise else point.objective,
            point.infeasibility,
            point.stationarity,
            point.complementarity,
            self.ledger.seconds,
            details,
        )
        self.ledger.history.append(progress)
        self.ledger.report.row(progress)
        return self.options.callback is not None and bool(self.options.callback(progress))
