"""A script that builds one model and solves it, from Python's start to its end, and so with every import."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from math import isqrt
from pathlib import Path

import models
from benchmarks.reporting import geometric_mean, table
from benchmarks.speed.start import median_seconds
from benchmarks.speed.timing import LABELS, OURS, Settings

# The packages' own __init__ would import the whole catalogue, and SciPy with it, which would hide our cost.
_SCRIPT = """
import sys, types
import pyomo.environ as pyo
{imports}
for name, folder in {packages!r}.items():
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [folder]
from models.scalable.{module} import {function}
pyo.assert_optimal_termination(pyo.SolverFactory({solver}).solve({function}({n}), options={options!r}))
"""

SCRIPTED: dict[str, tuple[str, str, Callable[[int], int]]] = {
    "broyden": ("luksan_vlcek", "chained_broyden", lambda size: size | 1),
    "torsion": ("cops", "torsion", isqrt),
    "pendulum": ("control", "pendulum", lambda size: size // 3),
    "heating": ("control", "heating", lambda size: isqrt(size // 2)),
}
"""Each model's module and function, and the argument that gives it about so many variables."""


def report_script(
    chosen: Sequence[str], names: Sequence[str], size: int, runs: int, settings: Settings
) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        times = [
            median_seconds([[script(name, model, size, settings)] for name in names], runs, folder)
            for model in chosen
        ]
    heading = ["model", *(LABELS[name] for name in names)]
    rows: list[list[object]] = [[model, *each] for model, each in zip(chosen, times, strict=True)]
    if "ipopt" in names[1:]:
        ratios = [each[0] / each[names.index("ipopt")] for each in times]
        heading.append(f"{LABELS[names[0]]} / Ipopt")
        rows = [[*row, ratio] for row, ratio in zip(rows, ratios, strict=True)]
        rows.append(["**geometric mean**", *[""] * len(names), geometric_mean(ratios)])
    yield "### A script that solves once"
    yield f"Seconds for the whole process, with about {size:,} variables; runs of each: {runs}, median shown."
    yield table(heading, rows)
    yield "The models pendulum and heating import NumPy themselves."


def script(name: str, model: str, size: int, settings: Settings) -> str:
    module, function, argument = SCRIPTED[model]
    folder, is_ours = Path(models.__file__).parent, name in OURS
    return _SCRIPT.format(
        imports="import pyomo_lop" if is_ours else "",
        packages={"models": str(folder), "models.scalable": str(folder / "scalable")},
        solver="'iplop'" if is_ours else f"'ipopt', executable={shutil.which(name)!r}",
        options=settings.for_iplop(name) if is_ours else settings.for_peers(),
        module=module,
        function=function,
        n=argument(size),
    )
