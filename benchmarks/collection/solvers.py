"""Running a solver on an .nl file, through AMPL's protocol or in this process."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import time
import traceback
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import pyomo_lop
from benchmarks.collection.sol import Answer, parse_sol
from benchmarks.collection.text import as_text

_ITERATIONS = re.compile(r"(\d+) iterations|Number of Iterations\.*: *(\d+)")


@dataclass(frozen=True)
class Reply:
    answer: Answer | None = None
    """None if the solver crashed or overran its time."""
    iterations: int | None = None
    seconds: float | None = None


@dataclass(frozen=True)
class Solver:
    label: str
    """A program and its options, such as `iplop method=iplop p=4/3`."""

    @property
    def program(self) -> str:
        return shlex.split(self.label)[0]

    @property
    def is_ours(self) -> bool:
        return Path(self.program).stem == "iplop"

    @property
    def options(self) -> dict[str, str]:
        settings = (word.partition("=") for word in shlex.split(self.label)[1:])
        return {name: _without_fraction(value) for name, _, value in settings}

    @property
    def executable(self) -> str | None:
        """This Python's own scripts come first, so that `iplop` is the version that it imports."""
        folders = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
        found = shutil.which(self.program, path=folders)
        return found and os.path.abspath(found)

    def run(self, path: Path, time_limit: float) -> Reply:
        limit = "time_limit" if self.is_ours else "max_wall_time"
        settings = [f"{name}={value}" for name, value in ({limit: str(time_limit)} | self.options).items()]
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "problem.nl")
            # POUNCE reads no binary files.
            copy.write_bytes(as_text(path) if Path(self.program).stem == "pounce" else path.read_bytes())
            started = time.perf_counter()
            try:
                log = subprocess.run(
                    [self.executable or self.program, copy.name, "-AMPL", *settings],
                    cwd=folder,
                    capture_output=True,
                    text=True,
                    errors="replace",
                    timeout=3 * time_limit + 10,
                ).stdout
                seconds = time.perf_counter() - started
                text = copy.with_suffix(".sol").read_text(errors="replace")
                answer = parse_sol(text)
            except (subprocess.TimeoutExpired, OSError, ValueError):
                return Reply()
        # A solver that restarts prints one count for each start.
        counts = _ITERATIONS.findall(text)[:1] or _ITERATIONS.findall(log)
        return Reply(
            answer, sum(int("".join(each)) for each in counts) if counts else None, round(seconds, 4)
        )

    def run_in_process(self, path: Path, time_limit: float) -> Reply:
        """Saves Python's start, and so gives no time that could be compared with an executable's."""
        try:
            result = pyomo_lop.solve_nl(path, **{"time_limit": time_limit, **self.options})
        except Exception:
            traceback.print_exc()
            return Reply()
        return Reply(Answer(result.status.ampl_code, result.x, result.duals), result.iterations)


def _without_fraction(value: str) -> str:
    return repr(float(Fraction(value))) if re.fullmatch(r"\d+/[1-9]\d*", value) else value
