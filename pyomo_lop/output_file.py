"""The file of the option `output_file`, laid out for the programs that parse Ipopt's.

They take each line between a heading that starts with `iter` and the count of iterations for an iteration. An
`r` after its number marks restoration, and its seventh column is `-` unless the Hessian was shifted. The last
iteration stands two lines above the count. The times are found by their labels.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from pyomo_lop.arrays import Pattern, SparseMatrix, Vector
from pyomo_lop.errors import InputError
from pyomo_lop.problem.model import Functions, Problem
from pyomo_lop.result import Progress, Result
from pyomo_lop.version import __version__

T = TypeVar("T")

_OPENING = f"""\
This file was written by iplop {__version__}, not by Ipopt, and every figure in it is iplop's.
The layout and the labels are those that programs written for Ipopt look for.

iter        objective    infeas   station   complem      step lg(rg) method
"""


class OutputFile:
    """Opened before the solve, so that a bad path costs no result."""

    def __init__(self, path: str) -> None:
        try:
            self._stream = open(path, "w", encoding="utf-8")  # noqa: SIM115 (closed by __exit__)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot write output_file={path}: {error}.") from None

    def __enter__(self) -> OutputFile:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.close()

    def timing(self, problem: Problem) -> Problem:
        """Start the clock, and return the problem to solve."""
        self._functions, self._started = _TimedFunctions(problem.functions), time.thread_time()
        return replace(problem, functions=self._functions)

    def write(self, result: Result) -> None:
        evaluating = self._functions.seconds
        solving = max(time.thread_time() - self._started - evaluating, 0.0)
        # A later attempt's start repeats the number of the iteration before it.
        rows: dict[int, Progress] = {}
        for progress in result.history or [_only_point(result)]:
            rows.setdefault(progress.iteration, progress)
        self._stream.write(
            f"{_OPENING}{''.join(map(_row, rows.values()))}\n"
            f"Number of Iterations....: {result.iterations}\n\n"
            f"Objective...............: {result.objective:.16e}\n"
            f"Total CPU secs in IPOPT (w/o function evaluations)   = {solving:10.6f} (in iplop)\n"
            f"Total CPU secs in NLP function evaluations           = {evaluating:10.6f}\n\n"
            f"EXIT: {'; '.join(result.message.splitlines())}\n"
        )


def _only_point(result: Result) -> Progress:
    errors = result.infeasibility, result.stationarity, result.complementarity
    return Progress(0, "check", result.objective, *errors, result.seconds, {})


def _row(progress: Progress) -> str:
    details = progress.details
    # Restoration alone reports the violation that it minimises.
    mark = "r" if "violation" in details else " "
    step = f"{details['step']:.2e}" if "step" in details else "-"
    shift = f"{math.log10(details['shift']):.1f}" if details.get("shift", 0) > 0 else "-"
    return (
        f"{progress.iteration:4d}{mark} {progress.objective:15.8e} {progress.infeasibility:9.2e} "
        f"{progress.stationarity:9.2e} {progress.complementarity:9.2e} "
        f"{step:>9} {shift:>6} {progress.method}\n"
    )


class _TimedFunctions:
    def __init__(self, original: Functions) -> None:
        self._original = original
        self.jacobian_pattern = original.jacobian_pattern
        self.seconds = 0.0

    @property
    def hessian_pattern(self) -> Pattern:
        return self._timed(getattr, self._original, "hessian_pattern")

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self._timed(self._original.values, x)

    def derivatives(self, x: Vector) -> tuple[Vector, SparseMatrix]:
        return self._timed(self._original.derivatives, x)

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> SparseMatrix:
        return self._timed(self._original.hessian, x, objective_weight, row_weights)

    def _timed(self, function: Callable[..., T], *arguments: Any) -> T:
        started = time.thread_time()
        try:
            return function(*arguments)
        finally:
            self.seconds += time.thread_time() - started
