"""A small economy, calibrated to a social accounting matrix. docs/equilibrium.md walks through it."""

from typing import Any

from pyomo.environ import ConcreteModel, Constraint, Param, Var
from pyomo.mpec import Complementarity, complements

from ..case import Case

SECTORS, FACTORS, HOUSEHOLDS = ("farm", "factory"), ("labour", "capital"), ("workers", "owners")
GOODS = (*SECTORS, *FACTORS)

PAYMENTS = {
    "farm": {"factory": 10, "labour": 40, "capital": 50},
    "factory": {"farm": 20, "labour": 100, "capital": 60, "tax": 20},
    "labour": {"workers": 140},
    "capital": {"owners": 110},
    "tax": {"workers": 20},
    "workers": {"farm": 55, "factory": 105},
    "owners": {"farm": 25, "factory": 85},
}
"""What each account pays to each other, at prices of 1. Every account receives as much as it pays."""

_WORKSHOP_LABOUR = 1.2


def economy(elasticity: float = 0.5) -> ConcreteModel:
    """CES sectors and Cobb–Douglas households, at the benchmark. The wage is the numeraire.

    The tax on a sector's sales goes to the workers. An untaxed workshop can make the factory's good from
    labour alone, but is too dear to run at the benchmark.
    """
    total = {account: sum(payments.values()) for account, payments in PAYMENTS.items()}
    inputs = {s: {g: paid for g, paid in PAYMENTS[s].items() if g in GOODS} for s in SECTORS}
    m = ConcreteModel()
    m.tax = Param(
        SECTORS, initialize={s: PAYMENTS[s].get("tax", 0) / total[s] for s in SECTORS}, mutable=True
    )
    m.output = Var(SECTORS, initialize={s: total[s] for s in SECTORS})
    m.workshop = Var(initialize=0)
    m.price = Var(GOODS, initialize=1)
    m.income = Var(HOUSEHOLDS, initialize={h: total[h] for h in HOUSEHOLDS})
    m.price["labour"].fix()

    def input_price(s: str) -> Any:
        shares = {g: paid / sum(inputs[s].values()) for g, paid in inputs[s].items()}
        return sum(share * m.price[g] ** (1 - elasticity) for g, share in shares.items()) ** (
            1 / (1 - elasticity)
        )

    def profit(m: ConcreteModel, s: str) -> Any:
        cost = sum(inputs[s].values()) / total[s] * input_price(s)
        return complements(m.output[s] >= 0, cost >= (1 - m.tax[s]) * m.price[s])

    def market(m: ConcreteModel, g: str) -> Any:
        supply = m.output[g] if g in SECTORS else total[g]
        supply += {"factory": 1, "labour": -_WORKSHOP_LABOUR}.get(g, 0) * m.workshop
        by_sectors = sum(
            inputs[s][g] / total[s] * m.output[s] * (input_price(s) / m.price[g]) ** elasticity
            for s in SECTORS
            if g in inputs[s]
        )
        by_households = sum(
            PAYMENTS[h][g] / total[h] * m.income[h] / m.price[g] for h in HOUSEHOLDS if g in PAYMENTS[h]
        )
        return complements(m.price[g] >= 0, supply >= by_sectors + by_households)

    def budget(m: ConcreteModel, h: str) -> Any:
        revenue = sum(m.tax[s] * m.price[s] * m.output[s] for s in SECTORS)
        earnings = sum(PAYMENTS[f].get(h, 0) * m.price[f] for f in FACTORS)
        return m.income[h] == earnings + PAYMENTS["tax"].get(h, 0) / total["tax"] * revenue

    m.profit = Complementarity(SECTORS, rule=profit)
    m.workshop_profit = Complementarity(
        expr=complements(m.workshop >= 0, _WORKSHOP_LABOUR * m.price["labour"] >= m.price["factory"])
    )
    m.market = Complementarity(GOODS, rule=market)
    m.budget = Constraint(HOUSEHOLDS, rule=budget)
    return m


def _from_ones() -> ConcreteModel:
    m = economy()
    for variable in m.component_data_objects(Var):
        variable.value = 1
    return m


_BENCHMARK = {
    **{f"price[{g}]": 1.0 for g in GOODS},
    **{f"output[{s}]": float(sum(PAYMENTS[s].values())) for s in SECTORS},
    "workshop": 0.0,
}

CASES = (Case("economy", _from_ones, "this project", "analytic", solutions=(_BENCHMARK,)),)
