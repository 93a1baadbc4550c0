"""Whole runs of the executable on files so small that its start is nearly all of the time."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from benchmarks.reporting import table
from models import CASES

# The first needs NumPy alone, the second LAPACK too, and the third SciPy's sparse matrices and graphs.
_MODELS = "hs071", "flash", "power_flow"
_EXECUTABLE = "import sys; from pyomo_lop.cli import main; sys.exit(main())"


def report_start(evaluators: Sequence[str], runs: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        commands = {'`python -c "import numpy"`': ["import numpy"]}
        for name in _MODELS:
            path = str(Path(folder, f"{name}.nl"))
            CASES[name].build().write(path)
            commands[f"`iplop {name}`"] = [_EXECUTABLE, path, *(f"evaluator={each}" for each in evaluators)]
        times = median_seconds(list(commands.values()), runs, folder)
    yield "### The executable's start"
    yield f"Runs of each: {runs}, median shown."
    rows = ([label, seconds, seconds - times[0]] for label, seconds in zip(commands, times, strict=True))
    yield table(["command", "seconds", "beyond NumPy"], rows)


def median_seconds(commands: Sequence[list[str]], runs: int, folder: str) -> list[float]:
    """Of `python -c` with each list of words. They take turns, so that a slow spell falls on all of them."""
    # An installed package has its bytecode, which the first round writes to the folder.
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
    rounds = [[_seconds(words, environment) for words in commands] for _ in range(runs + 1)]
    return [median(each) for each in zip(*rounds[1:], strict=True)]


def _seconds(words: list[str], environment: dict[str, str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", *words], env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started
