"""What comes back from one case: plain numbers by name, which need no model to travel."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.base import Constraint, Suffix, Var
from pyomo.core.base.component_namer import index_repr

from pyomo_lop.errors import InputError
from pyomo_lop.result import Result, Status


@dataclass(frozen=True, eq=False)
class Outcome:
    case: Any = field(repr=False)
    status: Status
    message: str
    """The solver's message, or why there was no solve."""
    result: Result | None = field(default=None, repr=False)
    """None if the case raised an exception, lost its worker or was cancelled."""
    values: dict[str, float] = field(default_factory=dict, repr=False)
    """By the variable's name."""
    suffixes: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)
    """For each suffix that the model imports, its entries by the component's name."""
    traceback: str = field(default="", repr=False)

    @property
    def solved(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.ACCEPTABLE)

    @property
    def objective(self) -> float:
        return math.nan if self.result is None else self.result.objective

    def load(self, model: Any) -> None:
        """Put the values and suffixes into a model with the same names. Parameters stay as they are."""
        if self.result is None:
            raise InputError(f"This case has no point to load: {self.message}")
        variables = by_name(model, Var)
        if missing := self.values.keys() - variables.keys():
            raise InputError(f"The model has no variable {min(missing)}, so it is not this case's model.")
        for name, value in self.values.items():
            variables[name].set_value(value, skip_validation=True)
        components = variables | by_name(model, Constraint) if self.suffixes else {}
        unloaded = dict(self.suffixes)
        for suffix in model.component_objects(Suffix, active=True):
            if suffix.import_enabled() and suffix.local_name in self.suffixes:
                suffix.clear()
                entries = unloaded.pop(suffix.local_name, {})
                suffix.update((components[name], entries[name]) for name in entries if name in components)


def by_name(model: Any, kind: type) -> dict[str, Any]:
    """A block's rows may use variables from anywhere in its model."""
    named: dict[str, Any] = {}
    for component in model.model().component_objects(kind):
        if component.is_indexed() and not component.is_reference():
            # Each member's own `name` would work the prefix out again.
            prefix = component.name
            named |= {prefix + index_repr(index): each for index, each in component.items()}
        else:
            named |= {each.name: each for each in component.values()}
    return named
