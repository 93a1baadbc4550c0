"""The solvers under comparison, and one timed call."""

from __future__ import annotations

import gc
import re
import shutil
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

from benchmarks.reporting import note
from models import CASES
from pyomo_lop.nl import asl_library

OURS = "auto", "asl", "numpy"
PEERS = "ipopt", "pounce"
LABELS = {
    "auto": "iplop",
    "asl": "iplop (asl)",
    "numpy": "iplop (numpy)",
    "ipopt": "Ipopt",
    "pounce": "POUNCE",
}
AGREEMENT = 1e-4
"""At tol=1e-8, a barrier leaves errors of up to 4e-5 in the objectives of the grid models."""


@dataclass(frozen=True)
class Settings:
    tol: float
    time_limit: float
    own_options: Mapping[str, str]

    def for_iplop(self, evaluator: str) -> dict[str, Any]:
        return {"tol": self.tol, "time_limit": self.time_limit, "evaluator": evaluator, **self.own_options}

    def for_peers(self) -> dict[str, Any]:
        return {"tol": self.tol, "max_wall_time": self.time_limit}


@dataclass(frozen=True)
class Timing:
    seconds: float
    optimal: bool
    iterations: int | None


class Instance:
    """A model that can go back to its start."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.variables = list(model.component_data_objects(pyo.Var))
        self._start = self.values()

    def values(self) -> list[float]:
        return [variable.value for variable in self.variables]

    def set_values(self, values: Iterable[float]) -> None:
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)

    def objective(self) -> float:
        return pyo.value(next(self.model.component_data_objects(pyo.Objective, active=True)))

    def restart(self) -> None:
        """Nothing of one solve is left for the next to use or to clear away."""
        self.set_values(self._start)
        self.model.solutions.clear()
        if len(self.variables) > 1000:
            gc.collect()


def installed(names: Iterable[str]) -> list[str]:
    present = []
    for name in names:
        if name in ("auto", "numpy") or (asl_library() if name == "asl" else shutil.which(name)):
            present.append(name)
        else:
            note(f"{LABELS[name]} is not installed, and is skipped.")
    return present


def make_solver(name: str, settings: Settings, persistent: bool = False) -> Any:
    """Already used once, so that no timed call pays for an import."""
    if name in PEERS:
        solver = pyo.SolverFactory("ipopt", executable=shutil.which(name))
        solver.options.update(settings.for_peers())
    else:
        solver = pyo.SolverFactory("iplop_persistent" if persistent else "iplop")
        solver.options.update(settings.for_iplop(name))
    solver.solve(CASES["pendulum"].build())
    return solver


def time_solve(solver: Any, model: Any) -> Timing:
    started = time.perf_counter()
    try:
        results = solver.solve(model)
    except (ValueError, ApplicationError) as error:  # What Pyomo raises when an executable fails.
        note(str(error))
        return Timing(time.perf_counter() - started, False, None)
    seconds = time.perf_counter() - started
    own = vars(results).get("iplop")
    iterations = own.iterations if own else _logged_iterations(solver)
    return Timing(seconds, pyo.check_optimal_termination(results), iterations)


def _logged_iterations(solver: Any) -> int | None:
    """Pyomo keeps an executable's log, but reads no count from it."""
    found = re.search(r"Number of Iterations\.*: *(\d+)", getattr(solver, "_log", None) or "")
    return int(found[1]) if found else None


def difference(first: float, second: float) -> float:
    return abs(first - second) / max(1.0, abs(first), abs(second))
