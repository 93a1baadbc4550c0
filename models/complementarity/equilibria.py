"""Economic equilibria."""

from typing import Any

from pyomo.environ import ConcreteModel, Set, Var
from pyomo.mpec import Complementarity, complements

from ..case import Case, point
from ..notation import complement, variables


def nash_cournot() -> ConcreteModel:
    """Ten firms choose their outputs. F is undefined at negative outputs and at zero total output."""
    unit_cost = (5, 3, 8, 5, 1, 3, 7, 4, 6, 3)
    supply_elasticity = (1.2, 1, 0.9, 0.6, 1.5, 1, 0.7, 1.1, 0.95, 0.75)
    demand_elasticity = 1.2
    m, output = variables([1] * 10)
    total = sum(output)
    price = (5000 / total) ** (1 / demand_elasticity)

    def marginal_loss(q: Any, cost: float, elasticity: float) -> Any:
        return cost + (10 * q) ** (1 / elasticity) - price * (1 - q / (demand_elasticity * total))

    return complement(m, *map(marginal_loss, output, unit_cost, supply_elasticity))


def mathiesen() -> ConcreteModel:
    """A Walrasian economy: one activity makes good 1 from goods 2 and 3, which a Cobb–Douglas consumer owns.

    Only relative prices matter, so p[2] is fixed at 1. Its market then clears by Walras's law.
    """
    net_output = {1: 1, 2: -1, 3: -1}
    endowment = {1: 0, 2: 5, 3: 3}
    budget_share = {1: 0.9, 2: 0.1, 3: 0}
    m = ConcreteModel()
    m.goods = Set(initialize=list(endowment))
    m.y = Var(initialize=1)
    m.p = Var(m.goods, initialize=1)
    m.p[2].fix()
    income = sum(endowment[g] * m.p[g] for g in m.goods)

    def market(m: ConcreteModel, g: int) -> Any:
        demand = budget_share[g] * income / m.p[g] if budget_share[g] else 0
        return complements(m.p[g] >= 0, endowment[g] + net_output[g] * m.y - demand >= 0)

    m.profit = Complementarity(expr=complements(m.y >= 0, sum(net_output[g] * m.p[g] for g in m.goods) <= 0))
    m.market = Complementarity(m.goods, rule=market)
    return m


_CAPACITY = {"seattle": 350, "san_diego": 600}
_DEMAND = {"new_york": 325, "chicago": 300, "topeka": 275}
_ELASTICITY = {"new_york": 1.5, "chicago": 1.2, "topeka": 2.0}
_FREIGHT = {
    "seattle": {"new_york": 0.225, "chicago": 0.153, "topeka": 0.162},
    "san_diego": {"new_york": 0.225, "chicago": 0.162, "topeka": 0.126},
}
_PRICE = {market: min(rates[market] for rates in _FREIGHT.values()) for market in _DEMAND}


def transport() -> ConcreteModel:
    """Dantzig's transport problem as a market, with demand of constant elasticity through his optimum.

    The prices are unique. The shipments are not: both plants reach New York at the same cost.
    """
    m = ConcreteModel()
    m.plants = Set(initialize=list(_CAPACITY))
    m.markets = Set(initialize=list(_DEMAND))
    m.shipment = Var(m.plants, m.markets, initialize=0)
    m.rent = Var(m.plants, initialize=1)
    m.price = Var(m.markets, initialize=1)

    def profit(m: ConcreteModel, i: str, j: str) -> Any:
        return complements(m.shipment[i, j] >= 0, m.rent[i] + _FREIGHT[i][j] >= m.price[j])

    def supply(m: ConcreteModel, i: str) -> Any:
        return complements(m.rent[i] >= 0, sum(m.shipment[i, :]) <= _CAPACITY[i])

    def demand(m: ConcreteModel, j: str) -> Any:
        wanted = _DEMAND[j] * (_PRICE[j] / m.price[j]) ** _ELASTICITY[j]
        return complements(m.price[j] >= 0, sum(m.shipment[:, j]) >= wanted)

    m.profit = Complementarity(m.plants, m.markets, rule=profit)
    m.supply = Complementarity(m.plants, rule=supply)
    m.demand = Complementarity(m.markets, rule=demand)
    return m


_NASH = point(
    [7.441547, 4.097810, 2.590644, 0.935386, 17.948952, 4.097810, 1.304726, 5.590083, 3.222179, 1.677094]
)
_WALRAS = {"y": 3.0, **point([6, 1, 5], "p")}
_TRANSPORT = {
    **{f"price[{market}]": price for market, price in _PRICE.items()},
    **{f"rent[{plant}]": 0.0 for plant in _CAPACITY},
}

CASES = (
    Case(
        "nash_cournot",
        nash_cournot,
        "GAMS model library, nash",
        "computed",
        solutions=(_NASH,),
        precision=1e-6,
    ),
    Case("mathiesen", mathiesen, "Mathiesen (1987)", "published", solutions=(_WALRAS,)),
    Case("transport", transport, "GAMS model library, transmcp", "analytic", solutions=(_TRANSPORT,)),
)
