"""What a solve must know about the Python functions in a model: what they lack, and what they raised."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Problem
from pyomo_lop.problem.start import BOUND_PUSH, push_inside

# Central differences keep ten digits of a clean function, and fewer of one with an iteration inside.
_TOL_OF_DIFFERENCES, _ACCEPTABLE_TOL_OF_DIFFERENCES = 1e-6, 1e-4


@dataclass
class UserCode:
    wants_hessian: bool = False
    """Missing second derivatives are to be differenced, whatever that costs."""
    is_present: bool = False
    lacks_gradient: bool = False
    lacks_hessian: bool = False
    error: Exception | None = None
    """The latest."""

    def attempt(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Its result, or None if it raises, which marks the point as one where the model is undefined."""
        try:
            return function(*arguments)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            self.error = error
            return None

    def check_start(self, problem: Problem) -> None:
        """Raise the user's own exception, unless only a start on the bounds caused it."""
        errors: list[Exception] = []
        for push in 0.0, BOUND_PUSH:
            self.error, x = None, push_inside(problem.start, problem.lower, problem.upper, push)
            try:
                with np.errstate(all="ignore"):
                    problem.functions.derivatives(x)
                    if problem.has_objective and problem.has_hessian:
                        problem.functions.hessian(x, 1.0, np.ones(problem.m))
            except EvaluationError:
                if self.error is not None:
                    errors.append(self.error)
                    continue
            return
        raise errors[0]

    def tolerances(self, options: Options, given: Mapping[str, Any], problem: Problem) -> Options:
        """Stationarity cannot be shown to more digits than the gradient has."""
        if not (self.lacks_gradient and problem.has_objective) or "tol" in given:
            return options
        options = replace(options, tol=max(options.tol, _TOL_OF_DIFFERENCES))
        if "acceptable_tol" in given:
            return options
        return replace(options, acceptable_tol=max(options.acceptable_tol, _ACCEPTABLE_TOL_OF_DIFFERENCES))
