"""One solve, from a Problem to a Result."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_lop import nl
from pyomo_lop.driver import Driver
from pyomo_lop.option_parser import parse_options
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Iterate, Problem
from pyomo_lop.problem.optimality import Assessment
from pyomo_lop.report import Report
from pyomo_lop.result import Attempt, Result, Status
from pyomo_lop.router import route
from pyomo_lop.version import __version__


def solve_nl(path: str | os.PathLike[str], **options: Any) -> Result:
    """Solve the problem in an AMPL .nl file. Raises InputError for a bad file or option."""
    checked = parse_options(options)
    return solve_problem(nl.make_problem(nl.read_nl(path), checked.evaluator), checked)


def solve_problem(problem: Problem, options: Options, write: Callable[[str], object] | None = None) -> Result:
    """`write` takes the log that print_level asks for; by default it goes to standard output."""
    report = Report(options.print_level, write or _write_to_standard_output)
    report.opening(problem)
    driver = Driver(problem, options, report)
    if (problem.lower == problem.upper).all():
        verdict = driver.follow("check", iter([Iterate(problem.lower, np.zeros(problem.m))]))
    else:
        verdict = route(driver)
    result = _result(driver, verdict)
    report.summary(result)
    return result


def _write_to_standard_output(text: str) -> None:
    print(text, end="", file=sys.stdout, flush=True)


def _result(driver: Driver, verdict: Attempt) -> Result:
    problem = driver.problem
    point = driver.best or _unassessed_start(problem)
    status = verdict.status
    if status is Status.FAILURE and point.error <= driver.options.acceptable_tol:
        status = Status.ACCEPTABLE
    message = f"iplop {__version__}: {status.value}; {driver.iterations} iterations. {verdict.reason}"
    sign = -1.0 if problem.maximise else 1.0
    return Result(
        status=status,
        message=message,
        x=point.x,
        objective=sign * point.objective,
        duals=sign * point.y,
        z_lower=sign * np.maximum(point.z, 0.0),
        z_upper=sign * np.minimum(point.z, 0.0),
        infeasibility=point.infeasibility,
        stationarity=point.stationarity,
        complementarity=point.complementarity,
        iterations=driver.iterations,
        seconds=driver.seconds,
        attempts=tuple(driver.attempts),
        history=tuple(driver.history),
    )


def _unassessed_start(problem: Problem) -> Assessment:
    unknown = (math.nan,) * 5
    return Assessment(problem.start, np.zeros(problem.m), np.zeros(problem.n), *unknown)
