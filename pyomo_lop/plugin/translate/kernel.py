"""The complementarity conditions of a `pyomo.kernel` model, which has no class for them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import inequality
from pyomo.core.kernel.variable import IVariable
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityTuple

from pyomo_lop.errors import InputError, printable
from pyomo_lop.plugin.private import partner_id


@dataclass(eq=False)
class Condition:
    """What the translation reads of a Complementarity."""

    name: str
    _args: tuple[Any, Any]
    constraint: Any = None
    """The marked constraint that it came from, which takes its dual."""


def kernel_conditions(blocks: list[Any], marked: list[Any]) -> list[Condition]:
    """Those of the constraints that are marked for Pyomo's writer, and of the blocks, outermost first."""
    model = blocks[0]
    variables = {id(each): each for each in model.components(IVariable, active=None)} if marked else {}
    conditions = [_marked(each, variables) for each in marked]
    for block in blocks:
        for name, held in vars(block).items():
            if not name.startswith("_"):
                conditions += _conditions(name if block is model else f"{block.name}.{name}", held)
    return conditions


def _conditions(name: str, held: Any) -> list[Condition]:
    """Those in a plain attribute of a block: one `complements(a, b)`, or a list or dict of them."""
    if isinstance(held, Complementarity):
        raise InputError(
            f"{name} is a Complementarity, which a kernel block cannot hold. Assign complements(a, b)."
        )
    if isinstance(held, ComplementarityTuple):
        return [Condition(name, (held.arg0, held.arg1))]
    members = (
        held.items() if isinstance(held, dict) else enumerate(held) if isinstance(held, list | tuple) else ()
    )
    return [
        Condition(f"{name}[{index}]", (each.arg0, each.arg1))
        for index, each in members
        if isinstance(each, ComplementarityTuple)
    ]


def _marked(constraint: Any, variables: dict[Any, Any]) -> Condition:
    """Pyomo's writer pairs a constraint that has `_complementarity` with the variable whose id is `_vid`."""
    if (variable := variables.get(partner_id(constraint))) is None:
        raise InputError(
            f"The `_vid` of {printable(str(constraint.name))} is not the id of a variable of this model."
        )
    lower, body, upper = constraint.to_bounded_expression()
    function = body - lower if lower is not None else body if upper is None else upper - body
    if variable.has_lb() or variable.has_ub():
        return Condition(
            constraint.name, (inequality(variable.lower, variable, variable.upper), function), constraint
        )
    return Condition(constraint.name, (function == 0, variable), constraint)
