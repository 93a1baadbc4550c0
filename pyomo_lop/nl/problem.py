"""From an NlFile to the Problem that methods solve, with the choice of evaluator."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector
from pyomo_lop.errors import InputError
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.deferred import tape
from pyomo_lop.expressions.evaluator import WIDE_TERM, Evaluator
from pyomo_lop.expressions.file import ON_OBJECTIVES, ON_ROWS, ON_VARIABLES, NlFile
from pyomo_lop.expressions.squares import squared_terms
from pyomo_lop.nl.asl.evaluator import AslEvaluator
from pyomo_lop.nl.asl.library import load_library
from pyomo_lop.nl.asl.suitability import examine
from pyomo_lop.problem.model import Problem, ScaleFactors, Squares

if TYPE_CHECKING:
    from pyomo_lop.presolve.kinks import Kinks
    from pyomo_lop.presolve.sums import Sums

# With fewer, the NumPy evaluator saves less time than it takes to import.
_MANY_NODES = 15_000


def make_problem(nl: NlFile, evaluator: str = "auto", libraries: Sequence[str] = ()) -> Problem:
    """The file's problem as a minimisation.

    `auto` and `asl` give PyNumero the files that it handles reliably, and the others to the NumPy evaluator.
    `auto` also gives that the large sparse ones, on which it is the faster.
    External functions are sought in `libraries` and then in those that AMPLFUNC lists, and nowhere else.
    """
    sign = -1.0 if nl.maximise else 1.0
    duals = nl.suffixes.get((ON_ROWS, "dual")) if nl.duals is None else nl.duals
    bound_duals = _bound_duals(nl)
    objective_terms = nl.linear.values[nl.jacobian_pattern.size :]
    chosen = _choose(nl, evaluator, libraries)
    functions, linear_rows = nl.completed(chosen)
    is_wide, has_kinks = chosen.couples_more_than(WIDE_TERM), nl.forest.uses(op.ABS, op.MIN, op.MAX)
    # Functions in Python may lack second derivatives in any form of the problem.
    is_smooth = not (has_kinks or nl.addition or any(each.operator for each in nl.functions))
    on_tape = cache(
        lambda: chosen if isinstance(chosen, tape.NumpyEvaluator) else tape.NumpyEvaluator(nl, libraries)
    )
    squares = squared_terms(nl) if is_smooth and not is_wide else None

    def gauss_newton(x: Vector) -> SparseMatrix:
        if squares and squares[1]:
            return functions.hessian(x, 1.0, np.zeros(nl.m))
        return on_tape().gauss_newton(x).on(functions.hessian_pattern)

    return Problem(
        functions=functions,
        has_hessian=not (is_wide and chosen.has_dense_term),
        start=nl.start,
        lower=nl.lower,
        upper=nl.upper,
        row_lower=nl.row_lower,
        row_upper=nl.row_upper,
        linear_rows=linear_rows,
        has_objective=bool(not nl.linear_outputs[-1] or np.count_nonzero(objective_terms)),
        maximise=nl.maximise,
        pairs=nl.pairs,
        start_duals=None if duals is None else sign * duals,
        start_bound_duals=None if bound_duals is None else sign * bound_duals,
        user_scaling=_scaling(nl),
        names=nl.names,
        describe_undefined=lambda x: describe_undefined(nl, x, libraries),
        magnitudes=cache(lambda: _magnitudes(nl, libraries)),
        rounding=lambda x: on_tape().rounding(x),
        squares=squares and Squares(*squares, gauss_newton),
        kinks=cache(lambda: _kinks(nl, libraries)) if has_kinks else None,
        long_sums=cache(partial(_long_sums, nl, libraries)) if is_wide and is_smooth else None,
        describe_widest_term=partial(_describe_widest_term, nl),
    )


def describe_undefined(nl: NlFile, x: Vector, libraries: Sequence[str] = ()) -> str | None:
    """Which constraint or objective is undefined at x, in which operation, and its variables' values.

    First and second derivatives count too. None if everything is defined.
    """
    fault = tape.NumpyEvaluator(nl, libraries).fault(x)
    return None if fault is None else fault.describe(nl, x)


def _choose(nl: NlFile, evaluator: str, libraries: Sequence[str]) -> Evaluator:
    if evaluator not in ("auto", "asl", "numpy"):
        raise InputError(f"The evaluator must be auto, asl or numpy, not {evaluator!r}.")
    library = None if evaluator == "numpy" else load_library()
    if library is None and evaluator == "asl":
        raise InputError(
            "evaluator=asl needs PyNumero's library pynumero_ASL, which was not found or does not load. "
            "Build it with `iplop --build-asl`, or use evaluator=numpy."
        )
    embedded = None
    if evaluator == "auto" and nl.forest.size >= _MANY_NODES:
        embedded = tape.NumpyEvaluator(nl, libraries)
    if library and not (embedded and embedded.is_quick) and (verdict := examine(nl)).suitable:
        # Without a usable temporary folder there is no way to hand ASL the file.
        with contextlib.suppress(OSError):
            return AslEvaluator(nl, library, verdict.quadratic)
    return embedded or tape.NumpyEvaluator(nl, libraries)


def _magnitudes(nl: NlFile, libraries: Sequence[str]) -> Evaluator | None:
    from pyomo_lop.expressions.magnitudes import (  # only pairs need it
        magnitudes_file,
        needs_positive_arguments,
    )

    if nl.addition or not needs_positive_arguments(nl.forest):
        return None
    return tape.NumpyEvaluator(magnitudes_file(nl), libraries)


def _kinks(nl: NlFile, libraries: Sequence[str]) -> Kinks:
    from pyomo_lop.expressions.kinks import FileKinks  # few files need it

    return FileKinks(nl, libraries)


def _long_sums(nl: NlFile, libraries: Sequence[str], maximise: bool) -> Sums | None:
    from pyomo_lop.expressions.sums import long_sums  # few files need it

    return long_sums(nl, libraries, maximise)


def _describe_widest_term(nl: NlFile) -> str | None:
    from pyomo_lop.expressions.sums import describe_widest_term  # only errors need it

    return describe_widest_term(nl)


def _bound_duals(nl: NlFile) -> Vector | None:
    lower, upper = (nl.suffixes.get((ON_VARIABLES, name)) for name in ("ipopt_zL_in", "ipopt_zU_in"))
    if lower is None or upper is None:
        return upper if lower is None else lower
    return lower + upper


def _scaling(nl: NlFile) -> ScaleFactors | None:
    if not any(name == "scaling_factor" for _, name in nl.suffixes):
        return None

    def factors(target: int, size: int) -> Vector:
        # AMPL does not tell a factor of zero from a missing one.
        given = nl.suffixes.get((target, "scaling_factor"), np.zeros(0))[:size]
        return np.where(given > 0, given, 1.0) if given.size else np.ones(size)

    return ScaleFactors(
        float(factors(ON_OBJECTIVES, 1)[0]), factors(ON_ROWS, nl.m), factors(ON_VARIABLES, nl.n)
    )
