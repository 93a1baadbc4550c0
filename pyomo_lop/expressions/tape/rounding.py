"""Wilkinson's running bound on the rounding error of each output.

A value carries the errors of its operands, times its partials by them, and one rounding of its own. So the
bound sees terms that cancel inside a function, as those of s + F − √((s − F)² + ε) do, which |J·x| does not.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import EPSILON, SparseMatrix, Vector, scatter_add
from pyomo_lop.expressions.tape.graph import Graph


def running_error(graph: Graph, linear: SparseMatrix, state: Vector, partials: Vector) -> Vector:
    """`state` and `partials` are the evaluator's. What is undefined in a branch not taken counts as zero."""
    errors, partials = (np.abs(np.where(np.isfinite(each), each, 0.0)) for each in (state, partials))
    of_steps = errors[graph.n + 1 :]
    for level in graph.levels:
        slots, steps, terms = level.slots, level.steps, level.terms
        carried = np.abs(graph.coefficients[terms]) * errors[graph.sources[terms]]
        of_slots = scatter_add(graph.targets[terms] - slots.start, carried, slots.stop - slots.start)
        if level.batches:
            owners = graph.slot_steps[slots] - steps.start
            of_steps[steps] += scatter_add(owners, partials[slots] * of_slots, steps.stop - steps.start)
    return EPSILON * (of_slots + linear.absolute().dot(errors[: graph.n]))
