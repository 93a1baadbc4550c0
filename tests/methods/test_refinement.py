"""A fine grid takes about as many iterations as a coarse one."""

import pyomo.environ as pyo
import pytest
from core_support import solve

from models.applied.oscillator import oscillator
from models.scalable.control import bryson_denham
from pyomo_lop import Status


def hanging_chain(steps):
    """Of length 4 between heights 1 and 3, by the trapezoidal rule, from a parabola."""
    m, h, points = pyo.ConcreteModel(), 1 / steps, range(steps + 1)
    m.height = pyo.Var(points, initialize=lambda _, i: 1 + 8 * i * h * (i * h / 2 - 0.25))
    m.slope = pyo.Var(points, initialize=lambda _, i: 8 * (i * h - 0.25))
    m.height[0].fix(1)
    m.height[steps].fix(3)
    arcs = [h * (0.5 if i in (0, steps) else 1) * pyo.sqrt(1 + m.slope[i] ** 2) for i in points]
    m.rise = pyo.Constraint(
        range(steps), rule=lambda m, i: m.height[i + 1] == m.height[i] + h * (m.slope[i] + m.slope[i + 1]) / 2
    )
    m.length = pyo.Constraint(expr=pyo.quicksum(arcs) == 4)
    m.energy = pyo.Objective(expr=pyo.quicksum(m.height[i] * arcs[i] for i in points))
    return m


@pytest.mark.parametrize(("build", "steps"), [(hanging_chain, 300), (oscillator, 200), (bryson_denham, 30)])
def test_thirty_times_the_steps_take_at_most_twice_the_iterations(build, steps):
    coarse, fine = solve(build(steps)), solve(build(30 * steps))
    assert coarse.status is fine.status is Status.OPTIMAL
    assert fine.iterations <= 2 * coarse.iterations
    assert fine.objective == pytest.approx(coarse.objective, rel=0.05)


def test_the_chain_does_not_fall_through_its_constraints():
    result = solve(hanging_chain(9000))
    assert result.objective == pytest.approx(5.06848, rel=1e-5)
    assert min(each.objective for each in result.history) > 0
