"""The methods that are tried on a nonlinear program, and their order."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Vector, largest
from pyomo_lop.driver import Driver, GiveUp
from pyomo_lop.errors import InputError
from pyomo_lop.methods.equations import is_system_of_equations
from pyomo_lop.methods.registry import METHODS
from pyomo_lop.options import Options
from pyomo_lop.problem.model import ScaleFactors
from pyomo_lop.problem.scaling import own_units
from pyomo_lop.problem.start import BOUND_PUSH
from pyomo_lop.result import Attempt, Status
from pyomo_lop.router.attempt import attempt
from pyomo_lop.router.infeasible import explain_infeasibility, infeasible_verdict, seek_certificate, unproven
from pyomo_lop.router.restarts import spread_starts
from pyomo_lop.router.stalls import Contraction, StallDetector
from pyomo_lop.verdict.certificates import Certificate

# While the active set stays, each warm step leaves less than this share of the error.
_WARM_CONTRACTION = 0.5
# Once it moves, room beside the old bounds lets many of them change in one step.
_WARM_PUSH = 3e-3
# A fifth of the default budget, so that one slow fallback leaves room for others.
_FALLBACK_ITERATIONS = 600
# Near the start, later ones won no problem of the benchmarks. A box has more places to try.
_RESTARTS, _RESTARTS_IN_BOX = 3, 8
# Up to this many variables and rows, further attempts cost next to nothing.
_SMALL = 200


class _Trial(NamedTuple):
    method: str
    note: str
    options: Options
    start: Vector | None = None
    most_iterations: float = _FALLBACK_ITERATIONS
    give_up: GiveUp | None = None
    scaling: ScaleFactors | None = None


def solve_nonlinear(driver: Driver) -> Attempt:
    options = driver.options
    if options.method == "newton" and not is_system_of_equations(driver.problem):
        raise InputError(
            "method=newton needs as many equations as free variables, or nothing but equations. "
            "Use method=auto."
        )
    if options.method == "auto":
        return _try_in_turn(driver)
    verdict = attempt(driver, options.method, METHODS[options.method].iterates)
    return explain_infeasibility(driver, verdict) if verdict.status is Status.INFEASIBLE else verdict


def _try_in_turn(driver: Driver) -> Attempt:
    verdicts: list[Attempt] = []
    certificate = None
    for trial in _trials(driver):
        stalls = trial.give_up or StallDetector(driver.options, trial.most_iterations)
        label = trial.method + trial.note
        verdict = attempt(
            driver, label, METHODS[trial.method].iterates, trial.options, trial.start, stalls, trial.scaling
        )
        verdicts.append(verdict)
        if verdict.status not in (Status.FAILURE, Status.ACCEPTABLE, Status.INFEASIBLE):
            break
        # That a warm start fails is no sign yet that there is no solution.
        is_suspect = verdict.status is Status.INFEASIBLE or driver.problem.linear_rows.all()
        if is_suspect and not (certificate or trial.options.warmstart):
            certificate = seek_certificate(driver)
        if driver.limit_reached() or _is_settled(driver, verdicts, certificate):
            break
    if verdict.status in (Status.OPTIMAL, Status.UNBOUNDED, Status.INTERRUPTED):
        return verdict
    if driver.best and driver.incumbent.is_acceptable(driver.best) and not driver.limit_reached():
        return next(
            (each for each in verdicts if each.status is Status.ACCEPTABLE), unproven(driver, verdict)
        )
    if not driver.has_met_feasibility and (certificate := certificate or seek_certificate(driver)):
        return infeasible_verdict(driver, certificate)
    if cut_short := driver.cut_short(verdict):
        return cut_short
    by_status = {verdict.status: verdict for verdict in reversed(verdicts)}
    if Status.INFEASIBLE in by_status and not driver.has_met_feasibility:
        return unproven(driver, by_status[Status.INFEASIBLE])
    return by_status.get(Status.ACCEPTABLE) or by_status.get(Status.FAILURE) or unproven(driver, verdict)


def _trials(driver: Driver) -> Iterator[_Trial]:
    problem, options = driver.problem, driver.options
    if is_system_of_equations(problem):
        yield _Trial("newton", "", options)
    if options.warmstart and problem.start_duals is not None:
        yield _Trial("iprm", ", warm", options, give_up=Contraction(_WARM_CONTRACTION))
        yield _Trial("iplop", ", warm", options.defaulting(bound_push=_WARM_PUSH))
    options = replace(options, warmstart=False)
    # A start that lies wholly within the push from the bounds would be lost, so its sizes are the units.
    is_tiny = problem.start.all() and largest(problem.start * problem.scale_factors.variables) < BOUND_PUSH
    if options.scaling == "auto" and is_tiny and (factors := own_units(problem, problem.clip(problem.start))):
        yield _Trial("iplop", ", in the start's units", options, scaling=factors)
    yield _Trial("iplop", "", options, most_iterations=math.inf)
    if driver.best and driver.has_met_feasibility:
        yield _Trial("iplop", ", from the best point", options.overriding(mu_init=1e-4), driver.best.x)
    # Where the rows are nearly met, the variables have their true sizes.
    is_near = driver.best and driver.best.violation <= options.tol
    x = driver.best.x if driver.best and is_near else problem.clip(problem.start)
    if options.scaling == "auto" and (factors := own_units(problem, x)):
        yield _Trial("iplop", ", rescaled", options, x, scaling=factors)
    if driver.best is None:
        return
    yield _Trial("l2ipm", "", options)
    if problem.m:  # Without rows there are no penalties, and this would repeat the first attempt.
        yield _Trial("iplop", ", small penalties", options.overriding(r0=100.0, rho0=10.0, use_filter=False))
    unscaled = replace(options, scaling="user" if options.scaling == "auto" else options.scaling)
    yield _Trial("iplop", ", far from the bounds", unscaled.overriding(mu_init=10.0, bound_push=0.3))
    yield _Trial("iprm", ", from the best point", options, driver.best.x)
    is_small_box = problem.n + problem.m <= _SMALL and np.isfinite(problem.upper - problem.lower).any()
    starts = islice(
        spread_starts(problem),
        _RESTARTS_IN_BOX if is_small_box and not driver.has_met_feasibility else _RESTARTS,
    )
    for number, start in enumerate(starts, 1):
        yield _Trial("iplop", f", restart {number}", options, start)


def _is_settled(driver: Driver, verdicts: list[Attempt], certificate: Certificate | None) -> bool:
    """Whether enough attempts agree, short of optimality, that more would be a waste of time."""
    problem, counts = driver.problem, Counter(verdict.status for verdict in verdicts)
    is_small = problem.n + problem.m <= _SMALL
    if counts[Status.ACCEPTABLE] >= (4 if is_small else 3):
        return True
    if driver.has_met_feasibility or certificate is None:
        return False
    return certificate.is_conclusive or (not is_small and counts[Status.INFEASIBLE] >= 3)
