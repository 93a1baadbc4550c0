"""Evaluation with NumPy alone.

Everything is computed without tests, and only the results are checked. If they are not all finite, a slower
second look decides whether the trouble lies in a branch that was not taken.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyomo_lop.arrays import Mask, Pattern, SparseMatrix, Vector, all_finite
from pyomo_lop.expressions.evaluator import Evaluator
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import some, where
from pyomo_lop.expressions.opcodes import COPY
from pyomo_lop.expressions.tape import faults, outer_products
from pyomo_lop.expressions.tape.gradients import Gradients
from pyomo_lop.expressions.tape.graph import Level, build_graph
from pyomo_lop.expressions.tape.hessian import Curvatures, Hessian
from pyomo_lop.expressions.tape.linear_map import LinearMap, linear_map
from pyomo_lop.expressions.tape.operators import OPERATORS
from pyomo_lop.expressions.tape.rounding import running_error
from pyomo_lop.expressions.undefined import GRADIENT, HESSIAN, VALUE, Fault, UndefinedError

# Where the two evaluators break even on the public files.
_NODES_PER_BATCH, _PRODUCTS_PER_NODE = 500, 5


class NumpyEvaluator(Evaluator):
    name = "numpy"

    @np.errstate(all="ignore")
    def __init__(self, nl: NlFile, libraries: Sequence[str] = ()) -> None:
        self._graph = graph = build_graph(nl, libraries)
        constant = all(
            batch.operator.second and not callable(batch.operator.second) for batch in graph.batches
        )
        super().__init__(nl, quadratic=constant and len(graph.levels) <= 2)
        self._sign = -1.0 if nl.maximise else 1.0
        self._state = np.ones(nl.n + 1 + graph.step_count)
        self._steps = self._state[nl.n + 1 :]
        self._slots, self._partials = np.zeros((2, graph.slot_count))
        self._forward = []
        self._first_partials = []
        for level in graph.levels[:-1]:
            formulas = []
            for batch in level.batches:
                operator, values, operands = batch.operator, self._steps[batch.steps], batch.rows(self._slots)
                formulas.append((operator.value, operands, values))
                if operator.first:
                    targets = batch.rows(self._partials, only_smooth=True)
                    self._first_partials.append((operator.first, (values, *operands), targets))
            self._forward.append((self._slots[level.slots], self._slot_map(level), formulas))
        self._outputs = self._slot_map(graph.levels[-1])

    def _slot_map(self, level: Level) -> LinearMap:
        graph, terms, linear = self._graph, level.terms, self.nl.linear
        rows, columns = graph.targets[terms] - level.slots.start, graph.sources[terms]
        values = graph.coefficients[terms]
        if not level.batches:
            kept = where(linear.values != 0)
            rows = np.concatenate((rows, linear.pattern.rows[kept]))
            columns = np.concatenate((columns, linear.pattern.columns[kept]))
            values = np.concatenate((values, linear.values[kept]))
        return linear_map(rows, columns, values, (level.slots.stop - level.slots.start, self._state.size))

    @cached_property
    @np.errstate(all="ignore")
    def _gradients(self) -> Gradients:
        return Gradients(self._graph, self.nl)

    @cached_property
    def _curvatures(self) -> Curvatures:
        return Curvatures(self._graph, self._steps, self._slots)

    @cached_property
    @np.errstate(all="ignore")
    def _hessian(self) -> Hessian:
        return Hessian(self._graph, self._gradients, self._curvatures)

    def couples_more_than(self, variables: int) -> bool:
        if self.nl.n <= variables:
            return False
        counts, curvatures = self._gradients.counts, self._curvatures
        return some(counts[curvatures.left] * counts[curvatures.right] > variables**2)

    @property
    def is_quick(self) -> bool:
        """Whether its batches are long and its Hessian is cheap. It then takes half of ASL's time or less."""
        nodes, curvatures = self.nl.forest.size, self._curvatures
        if nodes < _NODES_PER_BATCH * len(self._graph.batches):
            return False
        cost = outer_products.cost(self._gradients, self.nl.n, curvatures.left, curvatures.right)
        return cost <= _PRODUCTS_PER_NODE * nodes

    @property
    def hessian_pattern(self) -> Pattern:
        return self._hessian.pattern

    @np.errstate(all="ignore")
    def unchecked_outputs(self, x: Vector) -> Vector:
        """The rows and then the objective as the file has it, not finite where they are undefined."""
        self._point = None
        return self._sweep(x)

    @np.errstate(all="ignore")
    def rounding(self, x: Vector) -> Vector:
        """A bound on the rounding error of each row, and then of the objective."""
        self.derivatives(x)
        return running_error(self._graph, self.nl.linear, self._state, self._partials)

    @np.errstate(all="ignore")
    def gauss_newton(self, x: Vector) -> SparseMatrix:
        """The objective's Hessian with the curvature of its outermost functions only."""
        self.derivatives(x)
        passing = np.zeros(self._partials.size)
        for batch in self._graph.batches:
            passing[batch.slots] = batch.operator is OPERATORS[COPY]
        weights = self._hessian.weights(passing, self._sign, np.zeros(self.nl.m), careful=True)
        return SparseMatrix(self.hessian_pattern, self._hessian.evaluate(weights))

    def _sweep(self, x: Vector) -> Vector:
        state = self._state
        state[: self.nl.n] = x
        for slots, slot_map, formulas in self._forward:
            slots[...] = slot_map(state)
            for formula, operands, values in formulas:
                values[...] = formula(*operands)
        return self._outputs(state)

    @np.errstate(all="ignore")
    def _compute_values(self, point: bytes) -> tuple[float, Vector]:
        outputs = self._sweep(np.frombuffer(point))
        if not (all_finite(self._steps) and all_finite(outputs)):
            needed = faults.needed_slots(self._graph, self._slots)
            fault = self._trace(VALUE, ~np.isfinite(self._steps), needed, ~np.isfinite(outputs))
            if fault.output is not None:
                raise self._undefined(fault)
        return self._sign * outputs.item(-1), outputs[:-1]

    @np.errstate(all="ignore")
    def _compute_derivatives(self) -> tuple[Vector, SparseMatrix]:
        for formula, arguments, targets in self._first_partials:
            for target, value in zip(targets, formula(*arguments), strict=True):
                target[...] = value
        entries = self._gradients.evaluate(self._partials)
        if not all_finite(entries):
            entries = self._careful_derivatives()
        pattern = self.jacobian_pattern
        gradient, size = np.zeros(self.nl.n), pattern.size
        gradient[self.nl.linear.pattern.columns[size:]] = (
            -entries[size:] if self.nl.maximise else entries[size:]
        )
        return gradient, self._constant_jacobian or SparseMatrix(pattern, entries[:size])

    def _careful_derivatives(self) -> Vector:
        graph = self._graph
        unchosen = faults.unchosen_slots(graph, self._partials)
        entries = self._gradients.evaluate(self._partials, unchosen)
        if all_finite(entries):
            return entries
        spoiled = np.zeros(self.nl.m + 1, bool)
        spoiled[self.nl.linear.pattern.rows[~np.isfinite(entries)]] = True
        slots = where(~np.isfinite(self._partials[: graph.slot_steps.size]) & (self._gradients.counts > 0))
        fault = self._trace(
            GRADIENT, self._marking(graph.slot_steps[slots]), graph.smooth_slots & ~unchosen, spoiled
        )
        raise self._undefined(fault)

    @np.errstate(all="ignore")
    def _compute_hessian(self, objective_weight: float, row_weights: Vector) -> Vector:
        hessian, objective_weight = self._hessian, self._sign * objective_weight
        values = hessian.evaluate(
            hessian.weights(self._partials, objective_weight, row_weights, careful=False)
        )
        if all_finite(values):
            return values
        # The first derivatives exist, so whatever is not finite among their ingredients is not in use.
        for unused in (self._partials, self._gradients.entries):
            unused[~np.isfinite(unused)] = 0.0
        weights = hessian.weights(self._partials, objective_weight, row_weights, careful=True)
        values = hessian.evaluate(weights)
        if all_finite(values):
            return values
        counts, curvatures = self._gradients.counts, self._curvatures
        faulty = ~np.isfinite(weights) & (counts[curvatures.left] > 0) & (counts[curvatures.right] > 0)
        fault = self._trace(HESSIAN, self._marking(curvatures.steps[faulty]), self._graph.smooth_slots)
        raise self._undefined(fault)

    def _marking(self, steps: np.ndarray) -> Mask:
        return np.bincount(steps, minlength=self._steps.size) > 0

    def _trace(self, order: int, faulty: Mask, passing: Mask, spoiled: Mask | None = None) -> Fault:
        """The first output that a faulty step reaches or that is known to be spoiled."""
        origins = faults.origins(self._graph, faulty, passing)
        reached = origins != faults.NO_ORIGIN
        outputs = where(reached if spoiled is None else reached | spoiled)
        if not outputs.size:
            return Fault(order, None)
        fault = Fault(order, int(outputs[0]))
        if reached[outputs[0]]:
            operation = faults.operation(self._graph, int(origins[outputs[0]]), self._slots)
            fault = fault._replace(operation=operation)
        return fault

    def _undefined(self, fault: Fault) -> UndefinedError:
        return UndefinedError(self.nl, self._x, lambda: fault)
