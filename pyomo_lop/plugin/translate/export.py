"""The files that `keepfiles` leaves: the model as any AMPL solver can read it, and its names."""

from __future__ import annotations

import logging
import os
import tempfile
from pathlib import Path
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.base import Constraint, Var

from pyomo_lop.errors import InputError, printable
from pyomo_lop.plugin.translate.components import gather
from pyomo_lop.plugin.translate.diagnosis import explained
from pyomo_lop.plugin.translate.rows import Row
from pyomo_lop.plugin.translate.translation import translate
from pyomo_lop.plugin.translate.writing import ModelView, write_to

_EXPORTED = "scaling_factor", "dual", "ipopt_zL_in", "ipopt_zU_in"


def keep_files(model: Any, folder: str | None) -> Path | None:
    """Write stub.nl, stub.row and stub.col under a new name, by default among the temporary files.

    There are no files if a variable is fixed outside its bounds, which Pyomo's writer refuses.
    """
    components = gather(model)
    with explained(components):
        try:
            translation = translate(components, "auto")
        except InfeasibleConstraintException:
            return None
    if translation.user_code.is_present:
        logging.getLogger("pyomo_lop").warning("No files are kept: an .nl file cannot hold Python functions.")
        return None
    pairing = translation.pairing
    rows = pairing.constraints + [each for row in pairing.rows for each in _constraints(row)]
    suffixes = [each for name in _EXPORTED for each in reversed(components.suffixes.get(name, ()))]
    try:
        if folder is not None:
            os.makedirs(folder, exist_ok=True)
        descriptor, name = tempfile.mkstemp(".nl", "iplop", folder)
    except OSError as error:
        raise InputError(
            f"Cannot keep files in {folder or tempfile.gettempdir()}: {error.strerror}."
        ) from None
    info = write_to(descriptor, ModelView(components.objective, rows, suffixes), [])
    path, auxiliaries = Path(name), pairing.auxiliaries
    columns = [auxiliaries.name(each) if auxiliaries.owns(each) else each.name for each in info.variables]
    _write_names(path.with_suffix(".col"), columns)
    _write_names(path.with_suffix(".row"), [each.name for each in info.constraints + info.objectives])
    return path


def _constraints(row: Row) -> list[Any]:
    """Pyomo writes a pair only as a constraint with no constant, and takes the variable's bounds from it."""
    if row.partner is None:
        return [_made(Constraint(expr=(row.lower, row.body, row.upper), name=row.name))]
    lower, upper = row.partner.bounds if row.lower is row.upper is None else (row.lower, row.upper)
    variable = _made(Var(bounds=(lower, upper), name=f"{row.name}.variable"))
    variable.set_value(row.partner.value, skip_validation=True)
    function = _made(Var(name=f"{row.name}.function"))
    pair = _made(Constraint(expr=function >= 0, name=row.name))
    pair._complementarity, pair._vid = variable.has_lb() + 2 * variable.has_ub(), id(variable)
    return [
        pair,
        _made(Constraint(expr=variable == row.partner, name=f"{row.name}.variable_definition")),
        _made(Constraint(expr=function == row.body, name=f"{row.name}.function_definition")),
    ]


def _made(component: Any) -> Any:
    component.construct()
    return component


def _write_names(path: Path, names: list[str]) -> None:
    path.write_text("".join(f"{printable(name)}\n" for name in names), encoding="utf-8")
