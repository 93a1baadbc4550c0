"""A benzene–toluene column, with material, equilibrium, summation and energy equations on each stage.

Stage 0 is a total condenser, whose reflux is at its bubble point. The last stage is the reboiler. The reflux
ratio and the distillate's flow are given, and both duties are unknown.
"""

from typing import Any

import pyomo.environ as pyo
from scipy.optimize import brentq

from .mixture import ATMOSPHERE, TEMPERATURES, liquid_enthalpy, vapour_enthalpy, vapour_pressure

STAGES = 12
FEED = 100.0  # mol/s, liquid, onto the middle stage
FEED_FRACTIONS = {"benzene": 0.45, "toluene": 0.55}
FEED_TEMPERATURE = 360.0  # K
DISTILLATE = 45.0  # mol/s
REFLUX_RATIO = 2.0

_FEED_ENTHALPY = FEED * liquid_enthalpy(FEED_FRACTIONS, FEED_TEMPERATURE)


def column(stages: int = STAGES) -> pyo.ConcreteModel:
    """All streams start at the feed's state. No vapour leaves stage 0: its y is the first bubble's."""
    m, names, levels = pyo.ConcreteModel("column"), list(FEED_FRACTIONS), range(stages + 1)
    m.reflux_ratio = pyo.Param(initialize=REFLUX_RATIO, mutable=True)
    m.temperature = pyo.Var(levels, bounds=TEMPERATURES, initialize=FEED_TEMPERATURE)
    m.liquid = pyo.Var(levels, bounds=(0, None), initialize=FEED)
    m.vapour = pyo.Var(levels[1:], bounds=(0, None), initialize=FEED)
    m.x, m.y = (
        pyo.Var(levels, names, bounds=(0, 1), initialize=lambda m, n, c: FEED_FRACTIONS[c]) for _ in range(2)
    )
    m.cooling, m.heating = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.liquid_enthalpy = pyo.Expression(
        levels, rule=lambda m, n: liquid_enthalpy({c: m.x[n, c] for c in names}, m.temperature[n])
    )
    m.vapour_enthalpy = pyo.Expression(
        levels, rule=lambda m, n: vapour_enthalpy({c: m.y[n, c] for c in names}, m.temperature[n])
    )

    def gain(n: int, in_liquid: list[Any], in_vapour: list[Any], fed: float) -> Any:
        """What streams bring to a stage, less what they take, of something that they carry by the mole."""
        from_below = m.vapour[n + 1] * in_vapour[n + 1] if n < stages else 0
        if n == 0:
            return from_below - (m.liquid[0] + DISTILLATE) * in_liquid[0]
        entering = m.liquid[n - 1] * in_liquid[n - 1] + from_below + (fed if n == stages // 2 else 0)
        return entering - m.liquid[n] * in_liquid[n] - m.vapour[n] * in_vapour[n]

    def material(m: Any, n: int, c: str) -> Any:
        return gain(n, [*m.x[:, c]], [*m.y[:, c]], FEED * FEED_FRACTIONS[c]) == 0

    def energy(m: Any, n: int) -> Any:
        removed = m.cooling if n == 0 else -m.heating if n == stages else 0
        return gain(n, [*m.liquid_enthalpy[:]], [*m.vapour_enthalpy[:]], _FEED_ENTHALPY) == removed

    def equilibrium(m: Any, n: int, c: str) -> Any:
        return m.y[n, c] * ATMOSPHERE == m.x[n, c] * vapour_pressure(c, m.temperature[n])

    m.material = pyo.Constraint(levels, names, rule=material)
    m.equilibrium = pyo.Constraint(levels, names, rule=equilibrium)
    m.liquid_sum = pyo.Constraint(levels, rule=lambda m, n: sum(m.x[n, :]) == 1)
    m.vapour_sum = pyo.Constraint(levels, rule=lambda m, n: sum(m.y[n, :]) == 1)
    m.energy = pyo.Constraint(levels, rule=energy)
    m.reflux = pyo.Constraint(expr=m.liquid[0] == m.reflux_ratio * DISTILLATE)
    return m


def solution(stages: int = STAGES, reflux_ratio: float = REFLUX_RATIO) -> dict[str, float]:
    """Stage by stage from the top, with the distillate that makes the bottoms close the overall balance."""
    fed = FEED * FEED_FRACTIONS["benzene"]

    def benzene_unaccounted_for(purity: float) -> float:
        bottoms = _from_the_top(purity, stages, reflux_ratio)[f"x[{stages},benzene]"]
        return fed - DISTILLATE * purity - (FEED - DISTILLATE) * bottoms

    purity = brentq(benzene_unaccounted_for, FEED_FRACTIONS["benzene"], 1.0, xtol=1e-15)
    return _from_the_top(purity, stages, reflux_ratio)


def _from_the_top(purity: float, stages: int, reflux_ratio: float) -> dict[str, float]:
    """Between two stages, the net upward flows of moles, benzene and energy change only at the feed."""
    top = _binary(purity)
    bubble_point = brentq(
        lambda t: sum(top[c] * vapour_pressure(c, t) for c in top) - ATMOSPHERE, *TEMPERATURES
    )
    top_enthalpy = liquid_enthalpy(top, bubble_point)
    vapour, y = (reflux_ratio + 1) * DISTILLATE, top
    cooling = vapour * (vapour_enthalpy(top, _dew_point(top)) - top_enthalpy)
    net = DISTILLATE, DISTILLATE * purity, DISTILLATE * top_enthalpy + cooling
    found = {"cooling": cooling, "temperature[0]": bubble_point, "x[0,benzene]": purity}
    for n in range(1, stages + 1):
        temperature = _dew_point(y)
        x = {c: y[c] * ATMOSPHERE / vapour_pressure(c, temperature) for c in y}
        found |= {f"temperature[{n}]": temperature, f"vapour[{n}]": vapour, f"x[{n},benzene]": x["benzene"]}
        if n == stages // 2:
            net = net[0] - FEED, net[1] - FEED * FEED_FRACTIONS["benzene"], net[2] - _FEED_ENTHALPY
        if n < stages:
            vapour, y = _rising(x["benzene"], liquid_enthalpy(x, temperature), *net)
    return found | {"heating": net[2] + (FEED - DISTILLATE) * liquid_enthalpy(x, temperature)}


def _rising(x: float, enthalpy: float, moles: float, benzene: float, energy: float) -> tuple[float, Any]:
    """The flow and composition of the vapour that passes a liquid, given the net upward flows."""

    def composition(vapour: float) -> dict[str, float]:
        return _binary(((vapour - moles) * x + benzene) / vapour)

    def excess_energy(vapour: float) -> float:
        y = composition(vapour)
        return vapour * vapour_enthalpy(y, _dew_point(y)) - (vapour - moles) * enthalpy - energy

    vapour = brentq(excess_energy, FEED / 100, 100 * FEED)
    return vapour, composition(vapour)


def _dew_point(y: dict[str, float]) -> float:
    return brentq(lambda t: sum(y[c] * ATMOSPHERE / vapour_pressure(c, t) for c in y) - 1, *TEMPERATURES)


def _binary(benzene: float) -> dict[str, float]:
    """A wrong guess at the distillate can lead outside [0, 1]."""
    benzene = min(max(benzene, 0.0), 1.0)
    return {"benzene": benzene, "toluene": 1 - benzene}
