"""The Hessian of a weighted sum of the outputs.

One reverse sweep gives each step's adjoint, the derivative of that sum by the step's value. Then

    ∇² = Σ adjoint · Σ ∂²step/∂a∂b · ∇a∇bᵀ,

over the steps and the pairs of their operands a and b.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.expressions.indexing import ranges, where
from pyomo_lop.expressions.tape.gradients import Gradients
from pyomo_lop.expressions.tape.graph import Graph
from pyomo_lop.expressions.tape.linear_map import linear_map
from pyomo_lop.expressions.tape.outer_products import OuterProducts


class Curvatures:
    """One for each step and pair of its operands with a second partial."""

    def __init__(self, graph: Graph, steps: Vector, slots: Vector) -> None:
        """`steps` and `slots` are the evaluator's arrays of values, which are read at each evaluation."""
        layouts = [
            (
                batch.steps.start,
                batch.slots.start + a * batch.count,
                batch.slots.start + b * batch.count,
                batch.count,
            )
            for batch in graph.batches
            for a, b in batch.operator.pairs
        ]
        first_steps, first_left, first_right, counts = graph.describe(layouts, 4)
        self.steps = ranges(first_steps, counts)
        self.left = self.steps + (first_left - first_steps).repeat(counts)
        self.right = self.left + (first_right - first_left).repeat(counts)
        self._values = np.empty(self.steps.size)
        self._formulas = []
        start = 0
        for batch in graph.batches:
            second, stop = batch.operator.second, start + len(batch.operator.pairs) * batch.count
            if callable(second):
                targets = tuple(self._values[start:stop].reshape(len(batch.operator.pairs), batch.count))
                self._formulas.append((second, (steps[batch.steps], *batch.rows(slots)), targets))
            elif second:
                (self._values[start:stop],) = second
            start = stop

    def evaluate(self) -> Vector:
        for formula, arguments, targets in self._formulas:
            for target, value in zip(targets, formula(*arguments), strict=True):
                target[...] = value
        return self._values


class Hessian:
    def __init__(self, graph: Graph, gradients: Gradients, curvatures: Curvatures) -> None:
        self._curvatures = curvatures
        self._products = OuterProducts(gradients, graph.n, curvatures.left, curvatures.right)
        self.pattern = self._products.pattern
        self._step_adjoints, self._slot_adjoints = np.zeros(graph.step_count), np.zeros(graph.slot_count)
        self._outputs = self._slot_adjoints[graph.levels[-1].slots]

        terms = where((graph.sources > graph.n) & graph.smooth_slots[graph.targets])
        terms = terms[graph.sources[terms].argsort(kind="stable")]
        steps, targets = graph.sources[terms] - (graph.n + 1), graph.targets[terms]
        coefficients = graph.coefficients[terms]
        bounds = steps.searchsorted([level.steps.start for level in graph.levels]).tolist()
        self._sweep = []
        for index in reversed(range(len(graph.levels) - 1)):
            level, span = graph.levels[index], slice(*bounds[index : index + 2])
            shape = (level.steps.stop - level.steps.start, graph.slot_count)
            gather = linear_map(steps[span] - level.steps.start, targets[span], coefficients[span], shape)
            # No step lies below the lowest level, so its slots need no adjoints.
            owners: Indices | None = graph.slot_steps[level.slots] if index else None
            self._sweep.append((level.steps, gather, level.slots, owners))

    def weights(
        self, partials: Vector, objective_weight: float, row_weights: Vector, careful: bool
    ) -> Vector:
        """Adjoint times second partial, for each curvature. If careful, zero times anything is zero."""
        steps, slots = self._step_adjoints, self._slot_adjoints
        self._outputs[:-1], self._outputs[-1] = row_weights, objective_weight
        for step_span, gather, slot_span, owners in self._sweep:
            steps[step_span] = gather(slots)
            if owners is not None:
                slots[slot_span] = steps[owners] * partials[slot_span]
        adjoints = steps[self._curvatures.steps]
        weights = adjoints * self._curvatures.evaluate()
        if careful:
            weights[adjoints == 0] = 0.0
        return weights

    def evaluate(self, weights: Vector) -> Vector:
        return self._products.evaluate(weights)
