"""Tracing a step that is undefined to the outputs that it spoils."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Vector
from pyomo_lop.expressions.indexing import where
from pyomo_lop.expressions.tape.graph import Graph

NO_ORIGIN = np.iinfo(np.intp).max


def origins(graph: Graph, faulty: Mask, passing: Mask) -> Indices:
    """For each output, the earliest faulty step that reaches it through passing slots, or NO_ORIGIN."""
    steps, slots = np.where(faulty, np.arange(faulty.size), NO_ORIGIN), np.full(graph.slot_count, NO_ORIGIN)
    for level in graph.levels:
        sources, targets = graph.sources[level.terms] - (graph.n + 1), graph.targets[level.terms]
        terms = where((sources >= 0) & passing[targets])
        np.minimum.at(slots, targets[terms], steps[sources[terms]])
        if level.batches:
            np.minimum.at(steps, graph.slot_steps[level.slots], slots[level.slots])
    return slots[graph.levels[-1].slots]


def needed_slots(graph: Graph, slots: Vector) -> Mask:
    """The slots whose values matter: all but the branches that were not taken."""
    needed = np.ones(graph.slot_count, bool)
    for batch in graph.batches:
        if batch.operator.needs:
            for target, value in zip(
                batch.rows(needed), batch.operator.needs(*batch.rows(slots)), strict=True
            ):
                target[...] = value
    return needed


def unchosen_slots(graph: Graph, partials: Vector) -> Mask:
    """The operands of if, min, max and the like that were not chosen."""
    unchosen = np.zeros(graph.slot_count, bool)
    for batch in graph.batches:
        if batch.operator.selects:
            unchosen[batch.slots] = partials[batch.slots] == 0
    return unchosen


def operation(graph: Graph, step: int, slots: Vector) -> str:
    """The step with its operands' values, as in "log(-1)"."""
    batch = next(batch for batch in graph.batches if step < batch.steps.stop)
    operands = slots[batch.slots].reshape(batch.arity, batch.count)[:4, step - batch.steps.start]
    text = f"{batch.operator.name}({', '.join(f'{operand:.6g}' for operand in operands)})"
    complaint = batch.operator.complaint and batch.operator.complaint(step - batch.steps.start)
    return f'{text}, which says "{complaint}"' if complaint else text
