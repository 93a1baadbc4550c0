"""The active parts of a `pyomo.kernel` model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import inequality
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityTuple

from pyomo_lop.errors import InputError
from pyomo_lop.plugin.translate.components import ADVICE, Components, name_of, only_objective


@dataclass(eq=False)
class Condition:
    """What the translation reads of a Complementarity, for which the kernel has no class."""

    name: str
    _args: tuple[Any, Any]
    constraint: Any = None
    """The marked constraint that it came from, which takes its dual."""

    def parent_component(self) -> Condition:
        return self


def gather_kernel(model: Any) -> Components:
    if not model.active:
        raise InputError("The block is deactivated. Call its activate() first.")
    found = Components(model, is_kernel=True)
    if (sos := next(model.components(ISOS), None)) is not None:
        raise InputError(f"{name_of(sos)} {ADVICE['SOSConstraint']}")
    found.objective = only_objective(list(model.components(IObjective)))
    constraints = list(model.components(IConstraint))
    found.constraints = [each for each in constraints if not hasattr(each, "_complementarity")]
    if len(found.constraints) < len(constraints):
        variables = {id(each): each for each in model.components(IVariable, active=None)}
        found.conditions += [
            _marked(each, variables) for each in constraints if hasattr(each, "_complementarity")
        ]
    blocks = [model]
    for block in blocks:
        blocks += block.components(IBlock, descend_into=False)
        for suffix in block.components(ISuffix, descend_into=False):
            found.suffixes.setdefault(suffix.storage_key, []).append(suffix)
        for name, held in vars(block).items():
            if not name.startswith("_"):
                found.conditions += _conditions(name if block is model else f"{block.name}.{name}", held)
    return found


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


def _marked(constraint: Any, variables: dict[int, Any]) -> Condition:
    """Pyomo's writer pairs a constraint that has `_complementarity` with the variable whose id is `_vid`."""
    if (variable := variables.get(getattr(constraint, "_vid", 0))) is None:
        raise InputError(f"The `_vid` of {name_of(constraint)} is not the id of a variable of this model.")
    lower, body, upper = constraint.to_bounded_expression()
    function = body - lower if lower is not None else body if upper is None else upper - body
    if variable.has_lb() or variable.has_ub():
        return Condition(
            constraint.name, (inequality(variable.lower, variable, variable.upper), function), constraint
        )
    return Condition(constraint.name, (function == 0, variable), constraint)
