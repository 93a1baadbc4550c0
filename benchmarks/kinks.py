"""CPU seconds of an L1 fit written with abs beside one with slacks, and the cost of inactive kinks.

python -m benchmarks.kinks [POINTS]
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_lop  # noqa: F401


def fit(points: int, with_slacks: bool) -> Any:
    random = np.random.default_rng(0)
    times = random.uniform(0, 10, points)
    heights = 2 * times + 1 + random.standard_t(2, points)
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    errors = [m.a * t + m.b - y for t, y in zip(times.tolist(), heights.tolist(), strict=True)]
    if with_slacks:
        m.size = pyo.Var(range(points))
        m.above = pyo.Constraint(range(points), rule=lambda m, i: m.size[i] >= errors[i])
        m.below = pyo.Constraint(range(points), rule=lambda m, i: m.size[i] >= -errors[i])
    m.misfit = pyo.Objective(expr=sum(m.size.values() if with_slacks else map(abs, errors)))
    return m


def chain(points: int, magnitude: Callable[[Any], Any]) -> Any:
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(range(points + 1), initialize=2), pyo.Var(range(points), initialize=1)
    m.step = pyo.Constraint(
        m.u.index_set(), rule=lambda m, i: m.x[i + 1] == magnitude(m.x[i]) ** 0.5 + m.u[i]
    )
    m.cost = pyo.Objective(expr=sum((m.x[i] - 4) ** 4 + m.u[i] ** 2 for i in m.u))
    return m


def measure(label: str, build: Callable[[], Any]) -> None:
    seconds = []
    for _ in range(3):
        model, started = build(), time.process_time()
        result = pyo.SolverFactory("iplop").solve(model).iplop
        seconds.append(time.process_time() - started)
    print(
        f"{label:<22}{min(seconds):7.2f} s{result.iterations:5} iterations  "
        f"{result.status.value} at {result.objective:.10g}"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    measure("L1 fit with slacks", lambda: fit(count, True))
    measure("L1 fit with abs", lambda: fit(count, False))
    measure("chain without kinks", lambda: chain(count, lambda x: x))
    measure("with inactive kinks", lambda: chain(count, abs))
