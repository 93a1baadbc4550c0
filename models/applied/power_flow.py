"""AC optimal power flow in polar coordinates, with a variable and a defining row for each branch flow."""

from functools import partial
from math import radians
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..case import Case
from .network import network

_VOLTAGES = 0.94, 1.06
_MAX_ANGLE = radians(30)


def power_flow(buses: int) -> pyo.ConcreteModel:
    """The cheapest dispatch on `network(buses)`, from a flat start: 8.2 variables a bus.

    ``load_factor`` is mutable, and multiplies every demand.
    """
    grid = network(buses)
    lines = grid.branches
    # An arc is a branch as seen from one of its ends.
    near, far = np.r_[lines.start, lines.end].tolist(), np.r_[lines.end, lines.start].tolist()
    g, b = (np.tile(part, 2).tolist() for part in (lines.admittance.real, lines.admittance.imag))
    charging, rating = np.tile(lines.charging, 2).tolist(), np.tile(grid.rating, 2).tolist()
    demand, capacity = grid.demand.tolist(), grid.capacity.tolist()
    arcs_at: list[list[int]] = [[] for _ in range(buses)]
    for arc, bus in enumerate(near):
        arcs_at[bus].append(arc)

    m = pyo.ConcreteModel("power flow")
    m.buses, m.generators = pyo.RangeSet(0, buses - 1), pyo.RangeSet(0, len(capacity) - 1)
    m.branches, m.arcs = pyo.RangeSet(0, len(lines.start) - 1), pyo.RangeSet(0, len(near) - 1)
    m.load_factor = pyo.Param(initialize=1.0, mutable=True)
    m.vm = pyo.Var(m.buses, bounds=_VOLTAGES, initialize=1.0)
    m.va = pyo.Var(m.buses, initialize=0.0)
    m.va[0].fix()
    m.pg = pyo.Var(
        m.generators, bounds=lambda m, i: (0, capacity[i].real), initialize=lambda m, i: capacity[i].real / 2
    )
    m.qg = pyo.Var(m.generators, bounds=lambda m, i: (-capacity[i].imag, capacity[i].imag), initialize=0.0)
    m.p, m.q = (pyo.Var(m.arcs, bounds=lambda m, a: (-rating[a], rating[a]), initialize=0.0) for _ in "pq")

    def flow(own: float, in_phase: float, in_quadrature: float, arc: int) -> Any:
        i, j = near[arc], far[arc]
        angle = m.va[i] - m.va[j]
        return own * m.vm[i] ** 2 + m.vm[i] * m.vm[j] * (
            in_phase * pyo.cos(angle) + in_quadrature * pyo.sin(angle)
        )

    def balance(output: Any, flows: Any, load: float, bus: int) -> Any:
        supply = output[bus] if bus in m.generators else 0.0
        return supply - m.load_factor * load == sum(flows[arc] for arc in arcs_at[bus])

    m.real_flow = pyo.Constraint(m.arcs, rule=lambda m, a: m.p[a] == flow(g[a], -g[a], -b[a], a))
    m.reactive_flow = pyo.Constraint(
        m.arcs, rule=lambda m, a: m.q[a] == flow(-b[a] - charging[a], b[a], -g[a], a)
    )
    m.real_balance = pyo.Constraint(m.buses, rule=lambda m, i: balance(m.pg, m.p, demand[i].real, i))
    m.reactive_balance = pyo.Constraint(m.buses, rule=lambda m, i: balance(m.qg, m.q, demand[i].imag, i))
    m.thermal_limit = pyo.Constraint(m.arcs, rule=lambda m, a: m.p[a] ** 2 + m.q[a] ** 2 <= rating[a] ** 2)
    m.angle_limit = pyo.Constraint(
        m.branches, rule=lambda m, k: (-_MAX_ANGLE, m.va[near[k]] - m.va[far[k]], _MAX_ANGLE)
    )
    costs = zip(grid.linear_cost.tolist(), grid.quadratic_cost.tolist(), m.pg.values(), strict=True)
    m.cost = pyo.Objective(expr=sum(linear * pg + quadratic * pg**2 for linear, quadratic, pg in costs))
    return m


def power_mismatch(model: pyo.ConcreteModel) -> float:
    """The largest imbalance at a bus, from the voltage phasors alone: it uses none of the model's rows."""
    vm, va, pg, qg = (
        np.array([each.value for each in variable.values()])
        for variable in (model.vm, model.va, model.pg, model.qg)
    )
    grid = network(len(vm))
    needed = grid.branches.injections(vm * np.exp(1j * va)) + model.load_factor.value * grid.demand
    needed[: len(pg)] -= pg + 1j * qg
    return float(np.abs(needed).max())


CASES = (Case("power_flow", partial(power_flow, 30), "Ipopt", "computed", 16234.2213868, precision=1e-8),)
