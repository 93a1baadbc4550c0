"""The files that `keepfiles` leaves: the model as any AMPL solver can read it, and its names."""

from __future__ import annotations

import logging
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core.base import Suffix

from pyomo_lop.errors import InputError
from pyomo_lop.expressions.file import ON_OBJECTIVES, ON_ROWS, ON_VARIABLES
from pyomo_lop.nl.write import nl_text
from pyomo_lop.plugin.translate.components import gather, name_of
from pyomo_lop.plugin.translate.suffixes import entries_of
from pyomo_lop.plugin.translate.translation import translate

_EXPORTED = "scaling_factor", "dual", "ipopt_zL_in", "ipopt_zU_in"


def keep_files(model: Any, folder: str | None) -> Path | None:
    """Write stub.nl, stub.row and stub.col under a new name, by default among the temporary files."""
    components = gather(model)
    components.on_integers = lambda found: None  # The solve that follows refuses them, or warns.
    translation = translate(components, "numpy")
    if translation.user_code.is_present:
        logging.getLogger("pyomo_lop").warning("No files are kept: an .nl file cannot hold Python functions.")
        return None
    objectives = [] if components.objective is None else [components.objective]
    targets = {ON_VARIABLES: translation.variables, ON_ROWS: translation.rows, ON_OBJECTIVES: objectives}
    suffixes = {}
    for name in _EXPORTED:
        entries = entries_of(
            [each for each in components.suffixes.get(name, ()) if each.direction & Suffix.EXPORT]
        )
        for target, members in targets.items():
            if any(id(each) in entries for each in members):
                suffixes[target, name] = np.array([entries.get(id(each), 0.0) for each in members])
    problem, duals = translation.problem(), suffixes.pop((ON_ROWS, "dual"), None)
    file = replace(
        translation.file,
        start=problem.start,
        lower=problem.lower,
        upper=problem.upper,
        duals=duals,
        suffixes=suffixes,
    )
    try:
        if folder is not None:
            os.makedirs(folder, exist_ok=True)
        descriptor, name = tempfile.mkstemp(".nl", "iplop", folder)
    except OSError as error:
        raise InputError(
            f"Cannot keep files in {folder or tempfile.gettempdir()}: {error.strerror}."
        ) from None
    with open(descriptor, "w", encoding="utf-8", newline="") as stream:
        stream.writelines(nl_text(file, bool(objectives)))
    path, rows = Path(name), [*map(file.names.row, range(file.m)), *map(name_of, objectives)]
    for kind, names in (".col", map(file.names.variable, range(file.n))), (".row", rows):
        path.with_suffix(kind).write_text("".join(f"{each}\n" for each in names), encoding="utf-8")
    return path
