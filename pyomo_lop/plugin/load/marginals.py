"""The marginals of a complementarity problem that belong to no constraint or free variable of the model."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

from pyomo.core.base import value
from pyomo.core.expr import replace_expressions

from pyomo_lop.plugin.translate.rows import Row
from pyomo_lop.plugin.translate.translation import Translation
from pyomo_lop.result import Result


class Marginals(NamedTuple):
    of_conditions: Sequence[tuple[Any, float]] = ()
    """The level of each Complementarity's variable."""
    of_fixed_variables: Sequence[tuple[Any, float]] = ()
    """The value of the function that dropped out with each, such as the numeraire's excess supply."""

    @classmethod
    def of(cls, translation: Translation, result: Result, with_fixed: bool) -> Marginals:
        """Pyomo evaluates the functions that dropped out, which is slow, so `with_fixed` asks for them."""
        rows = zip(translation.rows, result.duals.tolist(), strict=True)
        levels = [
            (row.source, level) for row, level in rows if row.__class__ is Row and row.partner is not None
        ]
        values: list[tuple[Any, float]] = []
        if not translation.pairing.unpaired:
            return cls(levels, values)
        solution = dict(zip(map(id, translation.variables), result.x.tolist(), strict=True))
        for condition, variable, function in translation.pairing.unpaired:
            if (level := solution.get(id(variable), variable.value)) is not None:
                levels.append((condition, level))
            if with_fixed and variable.fixed:
                with suppress(ArithmeticError, ValueError):  # It need not be defined at the solution.
                    number = value(replace_expressions(function, solution), exception=False)
                    if isinstance(number, Real):
                        values.append((variable, float(number)))
        return cls(levels, values)
