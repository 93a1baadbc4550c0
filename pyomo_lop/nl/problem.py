"""From an NlFile to the Problem that methods solve, with the choice of evaluator."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.errors import InputError
from pyomo_lop.expressions.deferred import tape
from pyomo_lop.expressions.evaluator import Evaluator
from pyomo_lop.expressions.file import ON_OBJECTIVES, ON_ROWS, ON_VARIABLES, NlFile
from pyomo_lop.expressions.trees import Trees
from pyomo_lop.nl.asl.evaluator import AslEvaluator
from pyomo_lop.nl.asl.library import load_library
from pyomo_lop.nl.asl.suitability import examine
from pyomo_lop.problem.model import Problem, ScaleFactors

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
    trees = Trees(nl, libraries, _choose(nl, evaluator, libraries))
    return Problem(
        functions=trees.functions,
        has_hessian=not (trees.is_wide and trees.evaluator.has_dense_term),
        start=nl.start,
        lower=nl.lower,
        upper=nl.upper,
        row_lower=nl.row_lower,
        row_upper=nl.row_upper,
        linear_rows=trees.linear_rows,
        has_objective=bool(not nl.linear_outputs[-1] or np.count_nonzero(objective_terms)),
        maximise=nl.maximise,
        pairs=nl.pairs,
        start_duals=None if duals is None else sign * duals,
        start_bound_duals=None if bound_duals is None else sign * bound_duals,
        user_scaling=_scaling(nl),
        names=nl.names,
        trees=trees,
        squares=trees.squares(),
    )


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
