"""Rows that the model does not hold itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo_lop.plugin.translate.components import name_of


@dataclass(eq=False, slots=True)
class Row:
    """lower ≤ body ≤ upper, or with a partner, body ⊥ lower ≤ partner ≤ upper."""

    source: Any
    """The user's component."""
    body: Any
    lower: Any = None
    upper: Any = None
    partner: Any = None
    role: str = ""

    @property
    def name(self) -> str:
        return name_of(self.source) + self.role

    def to_bounded_expression(self) -> tuple[Any, Any, Any]:
        return (self.lower, self.body, self.upper) if self.partner is None else (None, self.body, None)
