"""CPU seconds of sensitivities beside those of a solve.

python -m benchmarks.sensitivities [VARIABLES]
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

import pyomo_lop


def control(variables: int, parameters: int) -> Any:
    """Track a piecewise constant target with a bounded control."""
    steps = variables // 2
    m, h = pyo.ConcreteModel(), 100 / steps
    m.target = pyo.Param(
        range(parameters), initialize=lambda m, k: pyo.sin(70 * k / parameters), mutable=True
    )
    m.x, m.u = pyo.Var(range(steps + 1), initialize=0), pyo.Var(range(steps), bounds=(-0.8, 0.8))
    m.x[0].fix()
    m.step = pyo.Constraint(range(steps), rule=lambda m, i: m.x[i + 1] == m.x[i] + h * (m.u[i] - m.x[i] ** 3))
    misses = (m.x[i + 1] - m.target[i * parameters // steps] for i in m.u)
    m.cost = pyo.Objective(expr=h * sum(miss**2 + u**2 for miss, u in zip(misses, m.u.values(), strict=True)))
    return m


def timed(label: str, action: Callable[..., Any], *arguments: Any) -> Any:
    started = time.process_time()
    outcome = action(*arguments)
    print(f"{label:<48}{time.process_time() - started:7.2f} s")
    return outcome


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
    timed(f"a solve with {size} variables", pyo.SolverFactory("iplop").solve, control(size, 100))
    model = control(size, 100)
    found = timed("sensitivity() with 100 parameters", pyomo_lop.sensitivity, model, model.target)
    timed("then the whole Jacobian", found.jacobian)
    model = control(size, size // 5)
    found = timed(f"sensitivity() with {size // 5} parameters", pyomo_lop.sensitivity, model, model.target)
    timed("then one output by all of them", found.derivative, model.x[size // 4], model.target)
