"""From Pyomo expressions straight to an NlFile, for models that hold nothing unusual.

The rows and columns are those of Pyomo's writer, as a rule in its order. Nothing here explains a fault in a
model: the writer meets it again, so that both routes give the same errors.
"""

from __future__ import annotations

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.enums import minimize
from pyomo.common.errors import PyomoException

from pyomo_lop.arrays import Indices, Mask, Pattern, SparseMatrix, Vector
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.dependencies import dependencies
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.expressions.indexing import merge, some
from pyomo_lop.nl import NlFile
from pyomo_lop.nl.parse.tables import with_infinite_bounds
from pyomo_lop.plugin.translate.forms import Tree, as_sum, total
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.rows import ExtraVariables
from pyomo_lop.plugin.translate.variables import Bounds, in_index_order
from pyomo_lop.plugin.translate.walker import UnusualError, Walker
from pyomo_lop.plugin.translate.writing import ModelView, Written, names_of
from pyomo_lop.problem.model import Pairs

_FAULTS = PyomoException, ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError
# Columns are sorted by where they are nonlinear.
_IN_BOTH, _IN_ROWS, _IN_OBJECTIVE, _LINEAR, _UNUSED = range(5)


class _Terms(NamedTuple):
    """Output outputs[k] has the term coefficients[k] × variables[k]."""

    outputs: Indices
    variables: Indices
    coefficients: Vector


class _Outputs:
    """Rows, or the objective, one after another."""

    def __init__(self) -> None:
        self.sources: list[Any] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.nodes: Tree = []
        self.sizes: list[int] = []
        self.variables: list[int] = []
        self.coefficients: list[float] = []
        self.counts: list[int] = []

    def add(self, nodes: Tree, linear: dict[int, float], scale: float) -> None:
        self.nodes += nodes
        self.sizes.append(len(nodes) // 2)
        self.variables += linear
        self.coefficients += linear.values() if scale == 1 else [scale * each for each in linear.values()]
        self.counts.append(len(linear))


def write_directly(
    view: ModelView, required: list[Any], extras: list[ExtraVariables], walker: Walker | None = None
) -> Written | None:
    """What `writing.write` would give, or None if the model needs it."""
    try:
        return _written(view, required, extras, walker or Walker(UserCode(), {}))
    except (UnusualError, *_FAULTS):
        return None


def _written(view: ModelView, required: list[Any], extras: list[ExtraVariables], walker: Walker) -> Written:
    objective = _objective(walker, view.objective)
    nonlinear, linear = _rows(walker, view.rows)
    rows, groups = nonlinear.sources + linear.sources, (nonlinear, linear, objective)
    required_numbers = [walker.number(variable) for variable in required]
    terms, count = _terms(groups), len(walker.variables)
    nonlinear_outputs, nonlinear_variables, forest = dependencies(_forest(walker, groups), count, len(rows))
    ranks = _ranks(count, nonlinear_variables, nonlinear_outputs == len(rows), terms, required_numbers)
    order, columns = _column_order(ranks, in_index_order(walker.variables), forest.starts.size)
    variables = [walker.variables[number] for number in order.tolist()]
    n, m = len(variables), len(rows)
    if not n:
        raise UnusualError

    lowers, uppers = _variable_bounds(variables, walker.bounds)
    lower, upper = _checked(lowers + nonlinear.lower + linear.lower, uppers + nonlinear.upper + linear.upper)
    linear_outputs = np.ones(m + 1, bool)
    linear_outputs[nonlinear_outputs] = False
    file = NlFile(
        path="The model",
        names=names_of(variables, rows, extras),
        options=(),
        bound_tolerance=0.0,
        forest=forest.renumbered(columns),
        linear=_linear_part(terms, nonlinear_outputs, nonlinear_variables, columns, (m + 1, n)),
        linear_outputs=linear_outputs,
        maximise=view.objective is not None and view.objective.sense != minimize,
        start=_finite([0.0 if (value := each.value) is None else value for each in variables]),
        lower=lower[:n],
        upper=upper[:n],
        row_lower=lower[n:],
        row_upper=upper[n:],
        pairs=Pairs(),
        duals=None,
        suffixes={},
        functions=walker.externals.functions(),
        strings=tuple(walker.externals.strings),
        may_cancel=walker.has_cancelled,
    )
    return Written(file, variables, rows, walker.externals.libraries())


def _objective(walker: Walker, objective: Any) -> _Outputs:
    scale, constant, linear, terms = as_sum(0.0 if objective is None else walker.form(objective.expr))
    nodes: Tree = [op.NUMBER, scale * constant]
    if terms:
        nodes = [op.PLUS, 2, *total(terms, scale), *nodes] if constant else total(terms, scale)
    outputs = _Outputs()
    outputs.add(nodes, linear, scale)
    return outputs


def _rows(walker: Walker, rows: list[Any]) -> tuple[_Outputs, _Outputs]:
    """The nonlinear rows and the linear ones, with their constants moved into their bounds."""
    nonlinear_rows, linear_rows = _Outputs(), _Outputs()
    zero: Tree = [op.NUMBER, 0.0]
    for row in rows:
        lower, body, upper = row.to_bounded_expression(True)
        scale, constant, linear, terms = as_sum(walker.form(body))
        if lower is None and upper is None:
            continue
        constant *= scale
        if not math.isfinite(constant):
            raise UnusualError
        outputs = nonlinear_rows if terms else linear_rows
        outputs.add(total(terms, scale) if terms else zero, linear, scale)
        outputs.sources.append(row)
        outputs.lower.append(-math.inf if lower is None else lower - constant)
        outputs.upper.append(math.inf if upper is None else upper - constant)
    return nonlinear_rows, linear_rows


def _forest(walker: Walker, groups: tuple[_Outputs, ...]) -> Forest:
    """With the definitions first, numbered after the walker's variables."""
    definitions = walker.definitions
    entries = _finite([*chain(*definitions, *(each.nodes for each in groups))])
    codes, fields = entries[::2].astype(np.uint8), entries[1::2]
    values = np.where(codes >= op.NUMBER, fields, 0.0)
    arities = (fields - values).astype(np.intp)
    if definitions:
        references = (codes == op.VARIABLE) & (values < 0)
        values[references] = len(walker.variables) - 1 - values[references]
    if walker.externals.calls:
        calls = codes == op.CALL
        values[calls], arities[calls] = np.array(walker.externals.calls)[values[calls].astype(np.intp)].T
    sizes = chain((len(each) // 2 for each in definitions), *(each.sizes for each in groups))
    return Forest(codes, arities, values, np.array([0, *sizes], np.intp).cumsum())


def _terms(groups: tuple[_Outputs, ...]) -> _Terms:
    counts = np.array([*chain.from_iterable(each.counts for each in groups)], np.intp)
    return _Terms(
        np.arange(counts.size).repeat(counts),
        np.array([*chain.from_iterable(each.variables for each in groups)], np.intp),
        _finite([*chain.from_iterable(each.coefficients for each in groups)]),
    )


def _ranks(count: int, nonlinear: Indices, of_objective: Mask, terms: _Terms, required: list[int]) -> Indices:
    in_objective = nonlinear[of_objective]
    ranks = np.full(count, _UNUSED)
    ranks[terms.variables] = _LINEAR
    ranks[nonlinear[~of_objective]] = ranks[required] = _IN_ROWS
    ranks[in_objective] = np.where(ranks[in_objective] == _IN_ROWS, _IN_BOTH, _IN_OBJECTIVE)
    return ranks


def _column_order(ranks: Indices, by_index: Indices, trees: int) -> tuple[Indices, Indices]:
    """The number of the variable in each column, and the new number of each used variable and definition."""
    order = by_index[ranks[by_index].argsort(kind="stable")][: np.count_nonzero(ranks != _UNUSED)]
    columns = np.arange(order.size - ranks.size, order.size + trees)
    columns[order] = np.arange(order.size)
    return order, columns


def _linear_part(
    terms: _Terms, outputs: Indices, variables: Indices, columns: Indices, shape: tuple[int, int]
) -> SparseMatrix:
    """The linear terms, and a zero for each of these other variables of an output."""
    outputs = np.concatenate((terms.outputs, outputs))
    variables = np.concatenate((terms.variables, variables))
    keys, places = merge(outputs * shape[1] + columns[variables])
    values = np.zeros(keys.size)
    values[places[: terms.outputs.size]] = terms.coefficients
    rows = keys // shape[1]
    return SparseMatrix(Pattern(rows, keys - rows * shape[1], shape), values)


def _variable_bounds(variables: list[Any], bounds: Bounds) -> tuple[list[float], list[float]]:
    kinds = {id(getattr(each, "_domain", each)): each for each in variables}
    if not all(each.is_continuous() for each in kinds.values()):
        raise UnusualError
    lowers, uppers = zip(*map(bounds.of, variables), strict=True)
    return [*lowers], [*uppers]


def _checked(lowers: list[float], uppers: list[float]) -> tuple[Vector, Vector]:
    lower, upper = _vector(lowers), _vector(uppers)
    if some(~((lower < math.inf) & (upper > -math.inf))):
        raise UnusualError
    return with_infinite_bounds(lower, upper)


def _finite(numbers: list[float]) -> Vector:
    vector = _vector(numbers)
    if some(~np.isfinite(vector)):
        raise UnusualError
    return vector


def _vector(numbers: list[float]) -> Vector:
    return np.fromiter(numbers, float, len(numbers))
