"""From Pyomo expressions straight to an NlFile, for models that hold nothing unusual.

The rows and columns are those of Pyomo's writer, in its order. Nothing here explains a fault in a model: the
writer meets it again, so that both routes give the same errors.
"""

from __future__ import annotations

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.enums import minimize
from pyomo.common.errors import PyomoException

from pyomo_lop.arrays import Indices, Pattern, SparseMatrix, Vector
from pyomo_lop.nl import NlFile
from pyomo_lop.nl import opcodes as op
from pyomo_lop.nl.forest import Forest
from pyomo_lop.nl.indexing import merge, some
from pyomo_lop.nl.parse.tables import INFINITE_BOUND
from pyomo_lop.plugin.translate.forms import Tree, UnusualError, Walker, as_sum, total
from pyomo_lop.plugin.translate.rows import ExtraVariables
from pyomo_lop.plugin.translate.writing import Draft, Written, names_of
from pyomo_lop.problem.model import Pairs

_FAULTS = PyomoException, ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError
_PLAIN_BOUNDS = frozenset((type(None), float, int, np.float64))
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


def write_directly(draft: Draft, required: list[Any], extras: list[ExtraVariables]) -> Written | None:
    """What `writing.write` would give, or None if the model needs it."""
    try:
        return _written(draft, required, extras)
    except (UnusualError, *_FAULTS):
        return None


def _written(draft: Draft, required: list[Any], extras: list[ExtraVariables]) -> Written:
    walker = Walker()
    objective = _objective(walker, draft.objective)
    nonlinear, linear = _rows(walker, draft.rows)
    rows, groups = nonlinear.sources + linear.sources, (nonlinear, linear, objective)
    forest, terms = _forest(groups), _terms(groups)
    required_numbers = [walker.number(variable) for variable in required]
    order, columns = _column_order(len(walker.variables), forest, terms, required_numbers)
    variables = [walker.variables[number] for number in order.tolist()]
    n, m = len(variables), len(rows)
    if not n:
        raise UnusualError

    lowers, uppers = _variable_bounds(variables)
    lower, upper = _checked(lowers + nonlinear.lower + linear.lower, uppers + nonlinear.upper + linear.upper)
    linear_outputs = np.ones(m + 1, bool)
    linear_outputs[forest.variable_trees] = False
    file = NlFile(
        path="The model",
        names=names_of(variables, rows, extras),
        options=(),
        bound_tolerance=0.0,
        forest=forest.renumbered(columns),
        linear=_linear_part(forest, terms, columns, (m + 1, n)),
        linear_outputs=linear_outputs,
        maximise=draft.objective is not None and draft.objective.sense != minimize,
        start=_finite([0.0 if (value := each.value) is None else value for each in variables]),
        lower=lower[:n],
        upper=upper[:n],
        row_lower=lower[n:],
        row_upper=upper[n:],
        pairs=Pairs(),
        duals=None,
        suffixes={},
        functions=(),
        strings=(),
    )
    return Written(file, variables, rows, [])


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


def _forest(groups: tuple[_Outputs, ...]) -> Forest:
    entries = _finite([*chain.from_iterable(each.nodes for each in groups)])
    codes, fields = entries[::2].astype(np.uint8), entries[1::2]
    values = np.where(codes >= op.NUMBER, fields, 0.0)
    sizes = np.array([0, *chain.from_iterable(each.sizes for each in groups)], np.intp)
    return Forest(codes, (fields - values).astype(np.intp), values, sizes.cumsum())


def _terms(groups: tuple[_Outputs, ...]) -> _Terms:
    counts = np.array([*chain.from_iterable(each.counts for each in groups)], np.intp)
    return _Terms(
        np.arange(counts.size).repeat(counts),
        np.array([*chain.from_iterable(each.variables for each in groups)], np.intp),
        _finite([*chain.from_iterable(each.coefficients for each in groups)]),
    )


def _column_order(count: int, forest: Forest, terms: _Terms, required: list[int]) -> tuple[Indices, Indices]:
    """The number of the variable in each column, and the column of each number that is used."""
    split = forest.variable_nodes.searchsorted(forest.starts[-2])
    in_rows, in_objective = forest.variables[:split], forest.variables[split:]
    if required:
        in_rows = np.concatenate((in_rows, required))
    ranks = np.full(count, _UNUSED, np.uint8)
    ranks[terms.variables] = _LINEAR
    ranks[in_rows] = _IN_ROWS
    ranks[in_objective] = np.where(ranks[in_objective] == _IN_ROWS, _IN_BOTH, _IN_OBJECTIVE)
    order = ranks.argsort(kind="stable")[: np.count_nonzero(ranks != _UNUSED)]
    columns = np.empty(count, np.intp)
    columns[order] = np.arange(order.size)
    return order, columns


def _linear_part(forest: Forest, terms: _Terms, columns: Indices, shape: tuple[int, int]) -> SparseMatrix:
    """The linear terms, and a zero for every other variable of an output."""
    outputs = np.concatenate((terms.outputs, forest.variable_trees))
    variables = np.concatenate((terms.variables, forest.variables))
    keys, places = merge(outputs * shape[1] + columns[variables])
    values = np.zeros(keys.size)
    values[places[: terms.outputs.size]] = terms.coefficients
    rows = keys // shape[1]
    return SparseMatrix(Pattern(rows, keys - rows * shape[1], shape), values)


def _variable_bounds(variables: list[Any]) -> tuple[list[float], list[float]]:
    # The public `bounds` works out those of the domain for every variable, at ten times the cost.
    lowers, uppers = [], []
    domain, floor, ceiling = None, -math.inf, math.inf
    for variable in variables:
        if variable._domain is not domain:
            if not variable.is_continuous():
                raise UnusualError
            domain = variable._domain
            least, most = domain.bounds()
            floor, ceiling = -math.inf if least is None else least, math.inf if most is None else most
        lower, upper = variable._lb, variable._ub
        if lower.__class__ not in _PLAIN_BOUNDS or upper.__class__ not in _PLAIN_BOUNDS:
            lower, upper = variable.bounds
        lowers.append(floor if lower is None or lower < floor else lower)
        uppers.append(ceiling if upper is None or upper > ceiling else upper)
    return lowers, uppers


def _checked(lowers: list[float], uppers: list[float]) -> tuple[Vector, Vector]:
    lower, upper = _vector(lowers), _vector(uppers)
    if some(~((lower < math.inf) & (upper > -math.inf))):
        raise UnusualError
    apart = lower != upper
    lower[(lower <= -INFINITE_BOUND) & apart] = -math.inf
    upper[(upper >= INFINITE_BOUND) & apart] = math.inf
    return lower, upper


def _finite(numbers: list[float]) -> Vector:
    vector = _vector(numbers)
    if some(~np.isfinite(vector)):
        raise UnusualError
    return vector


def _vector(numbers: list[float]) -> Vector:
    return np.fromiter(numbers, float, len(numbers))
