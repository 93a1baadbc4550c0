"""The solver names in both of Pyomo's factories. Importing this module registers them."""

from __future__ import annotations

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_lop.methods.registry import METHODS
from pyomo_lop.plugin.legacy import LegacySolver
from pyomo_lop.plugin.solver import Solver


def register(name: str, method: str | None = None) -> None:
    preset = {"name": name, "method": method}
    description = f"pyomo_lop with method={method or 'auto'}"
    SolverFactory.register(name, doc=description)(
        type("Solver", (Solver,), preset), type("LegacySolver", (LegacySolver,), preset)
    )


for _method in METHODS:
    register(_method, None if _method == "iplop" else _method)
