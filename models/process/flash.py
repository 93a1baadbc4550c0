"""A heated flash drum at a given pressure and duty, whose temperature is among the unknowns."""

import pyomo.environ as pyo
from scipy.optimize import bisect

from .mixture import TEMPERATURES, liquid_enthalpy, vapour_enthalpy, vapour_pressure

FEED = 100.0  # mol/s, liquid
FEED_FRACTIONS = {"benzene": 0.4, "toluene": 0.35, "xylene": 0.25}
FEED_TEMPERATURE = 350.0  # K
PRESSURE = 2e5  # Pa
DUTY = 2.4e6  # W

_FEED_ENTHALPY = FEED * liquid_enthalpy(FEED_FRACTIONS, FEED_TEMPERATURE)


def flash() -> pyo.ConcreteModel:
    """It starts at the feed's state, split in half."""
    m, names = pyo.ConcreteModel("flash"), list(FEED_FRACTIONS)
    m.duty = pyo.Param(initialize=DUTY, mutable=True)
    m.temperature = pyo.Var(bounds=TEMPERATURES, initialize=FEED_TEMPERATURE)
    m.liquid, m.vapour = (pyo.Var(bounds=(0, None), initialize=FEED / 2) for _ in range(2))
    m.x, m.y = (pyo.Var(names, bounds=(0, 1), initialize=FEED_FRACTIONS) for _ in range(2))
    m.material = pyo.Constraint(
        names, rule=lambda m, c: m.liquid * m.x[c] + m.vapour * m.y[c] == FEED * FEED_FRACTIONS[c]
    )
    m.equilibrium = pyo.Constraint(
        names, rule=lambda m, c: m.y[c] * PRESSURE == m.x[c] * vapour_pressure(c, m.temperature)
    )
    m.liquid_sum = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.vapour_sum = pyo.Constraint(expr=sum(m.y.values()) == 1)
    m.energy = pyo.Constraint(
        expr=m.liquid * liquid_enthalpy(m.x, m.temperature) + m.vapour * vapour_enthalpy(m.y, m.temperature)
        == _FEED_ENTHALPY + m.duty
    )
    return m


def solution(duty: float = DUTY) -> dict[str, float]:
    """By bisection on the temperature, for a duty that leaves both phases."""

    def excess_enthalpy(temperature: float) -> float:
        share, x, y = _split(temperature)
        leaving = (1 - share) * liquid_enthalpy(x, temperature) + share * vapour_enthalpy(y, temperature)
        return FEED * leaving - _FEED_ENTHALPY - duty

    temperature = bisect(excess_enthalpy, *TEMPERATURES)
    share, x, y = _split(temperature)
    return {
        "temperature": temperature,
        "liquid": FEED * (1 - share),
        "vapour": FEED * share,
        **{f"x[{name}]": x[name] for name in x},
        **{f"y[{name}]": y[name] for name in y},
    }


def _split(temperature: float) -> tuple[float, dict[str, float], dict[str, float]]:
    """The vapour's share of the feed, by bisection on Rachford and Rice's equation, and both compositions."""
    z = FEED_FRACTIONS
    k = {name: vapour_pressure(name, temperature) / PRESSURE for name in z}

    def rachford_rice(share: float) -> float:
        return sum(z[name] * (k[name] - 1) / (1 + share * (k[name] - 1)) for name in z)

    share = 0.0 if rachford_rice(0) <= 0 else 1.0 if rachford_rice(1) >= 0 else bisect(rachford_rice, 0, 1)
    x = {name: z[name] / (1 + share * (k[name] - 1)) for name in z}
    return share, x, {name: k[name] * x[name] for name in z}
