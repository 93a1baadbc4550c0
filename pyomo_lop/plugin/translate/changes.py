"""A translated model that follows new numbers, and notices every other change."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from operator import attrgetter, is_, methodcaller
from typing import Any

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.nl.parse.tables import with_infinite_bounds
from pyomo_lop.plugin.translate.components import Components
from pyomo_lop.plugin.translate.rows import FIXED_VALUE_TOLERANCE, Numbers
from pyomo_lop.plugin.translate.translation import translate
from pyomo_lop.problem.model import Problem


class _Unchanged:
    """Whether these objects still hold the very things they held. Pyomo's expressions are immutable."""

    def __init__(self, objects: Iterable[Any], held: Callable[[Any], Any]) -> None:
        self._objects, self._held = list(objects), held
        self._original = list(map(held, self._objects))

    def __bool__(self) -> bool:
        return all(map(is_, map(self._held, self._objects), self._original))


class _Variables:
    """The values and bounds of variables whose domains do not change."""

    def __init__(self, variables: list[Any]) -> None:
        self._variables = variables
        domains = [variable.domain for variable in variables]
        bounds = {key: domain.bounds() for key, domain in {id(each): each for each in domains}.items()}
        self._lowest = Numbers([bounds[id(each)][0] for each in domains], -math.inf).current()
        self._highest = Numbers([bounds[id(each)][1] for each in domains], math.inf).current()

    def values(self) -> Vector:
        return self._read("value", 0.0)

    def bounds(self) -> tuple[Vector, Vector]:
        # The public `bounds` asks each variable's domain anew, at ten times the cost.
        lower, upper = self._read("_lb", -math.inf), self._read("_ub", math.inf)
        return np.maximum(lower, self._lowest), np.minimum(upper, self._highest)

    def _read(self, attribute: str, missing: float) -> Vector:
        return Numbers(list(map(attrgetter(attribute), self._variables)), missing).current()


class TrackedModel:
    def __init__(self, components: Components, evaluator: str) -> None:
        self._components, self._evaluator = components, evaluator
        self.translation = translation = translate(components, evaluator, lift=True)
        lifting, pairing = translation.lifting, translation.pairing
        assert lifting is not None
        fixed = list(lifting.fixed_variables.values())
        variables = translation.model_variables + fixed
        self._free, self._fixed = _Variables(translation.model_variables), _Variables(fixed)
        self._slot_values = Numbers(lifting.slots.sources)
        self._slot_columns = translation.columns_of(lifting.slots.variables)
        self._frozen = lifting.frozen + pairing.tests
        self._frozen_values = [each() for each in self._frozen]
        self._switches, self._sides = Numbers(lifting.switches.tracked), Numbers([*lifting.bounds.values()])
        self._dropped = self._what_drops_terms()
        self._structure = [
            _Unchanged(components.constraints, attrgetter("expr")),
            _Unchanged(components.conditions, attrgetter("_args")),
            _Unchanged([] if components.objective is None else [components.objective], attrgetter("sense")),
            _Unchanged(lifting.named_expressions, methodcaller("arg", 0)),
            _Unchanged(variables + pairing.deciding, attrgetter("fixed")),
            _Unchanged(variables, attrgetter("domain")),
        ]

    def still_fits(self, components: Components, evaluator: str) -> bool:
        """Whether the model, as just gathered, differs at most in numbers that `problem` follows."""
        built = self._components
        return (
            evaluator == self._evaluator
            and components.objective is built.objective
            and components.constraints == built.constraints
            and components.conditions == built.conditions
            and components.transformed_conditions == built.transformed_conditions
            and all(self._structure)
            and [each() for each in self._frozen] == self._frozen_values
            and self._what_drops_terms() == self._dropped
            and (not self.translation.pairing.rows or self.translation.covers_boxes(*self._bounds()))
        )

    def _what_drops_terms(self) -> bytes:
        """Which factors are 0, and which sides of constraints are infinite."""
        sides = self._sides.current()
        return np.concatenate(
            (self._switches.current() == 0, sides == math.inf, sides == -math.inf)
        ).tobytes()

    def values(self) -> Vector:
        """The variables' current values, by column."""
        values = np.zeros(len(self.translation.variables))
        values[self.translation.model_columns] = self._free.values()
        return values

    def problem(self, start: Vector) -> Problem:
        """The problem with today's numbers. Raises ValueError and the like if one of them is unusable."""
        slots, fixed = self._slot_values.current(), self._fixed.values()
        lowest, highest = self._fixed.bounds()
        if not (np.isfinite(slots).all() and np.isfinite(start).all()):
            raise ValueError("a parameter or a starting value is infinite")
        if (np.maximum(lowest - fixed, fixed - highest) > FIXED_VALUE_TOLERANCE).any():
            raise ValueError("a variable is fixed outside its bounds")
        start, (lower, upper) = start.copy(), self._bounds()
        if (lower == math.inf).any() or (upper == -math.inf).any():
            raise ValueError("no number lies within a variable's bounds")
        start[self._slot_columns] = lower[self._slot_columns] = upper[self._slot_columns] = slots
        return self.translation.problem(start=start, lower=lower, upper=upper)

    def _bounds(self) -> tuple[Vector, Vector]:
        size, columns = len(self.translation.variables), self.translation.model_columns
        lower, upper = np.full(size, -math.inf), np.full(size, math.inf)
        lower[columns], upper[columns] = with_infinite_bounds(*self._free.bounds())
        return lower, upper
