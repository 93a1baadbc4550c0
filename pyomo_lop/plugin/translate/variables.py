"""The bounds and the order of the variables in use, at a cost that the unused ones do not raise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.core.base.enums import SortComponents

from pyomo_lop.arrays import Indices

_PLAIN = frozenset((type(None), float, int, np.float64))
_MOST_PASSED_OVER = 16
"""Members of a Var that may be looked at for each one that is used."""


class Bounds:
    """Pyomo's own `bounds` works out those of the domain for every variable, at ten times the cost."""

    def __init__(self) -> None:
        self._of_domains: dict[int, tuple[float, float]] = {}

    def of(self, variable: Any) -> tuple[float, float]:
        try:
            domain = variable._domain
        except AttributeError:  # A kernel variable has its domain's bounds as its own.
            lower, upper = variable.bounds
            return -math.inf if lower is None else lower, math.inf if upper is None else upper
        if (limits := self._of_domains.get(id(domain))) is None:
            least, most = domain.bounds()
            limits = -math.inf if least is None else least, math.inf if most is None else most
            self._of_domains[id(domain)] = limits
        floor, ceiling = limits
        lower, upper = variable._lb, variable._ub
        if lower.__class__ not in _PLAIN or upper.__class__ not in _PLAIN:
            lower, upper = variable.bounds
        return (
            floor if lower is None or lower < floor else lower,
            ceiling if upper is None or upper > ceiling else upper,
        )


def container_of(member: Any) -> Any:
    """The indexed component that holds it. An object of `pyomo.kernel` stands alone."""
    try:
        return member.parent_component()
    except AttributeError:
        return member


def in_index_order(variables: list[Any]) -> Indices:
    """Their positions, Var by Var. The members of one follow its index, unless few of them are used."""
    groups: dict[int, list[int]] = {}
    for position, variable in enumerate(variables):
        groups.setdefault(id(container_of(variable)), []).append(position)
    order: list[int] = []
    for group in groups.values():
        if len(group) > 1:
            component = container_of(variables[group[0]])
            if len(component) <= _MOST_PASSED_OVER * len(group):
                positions = {id(variables[position]): position for position in group}
                members = map(id, component.values(SortComponents.ORDERED_INDICES))
                order += [positions.pop(member) for member in members if member in positions]
                group = [*positions.values()]  # those that were deleted from it
        order += group
    return np.array(order, np.intp)
