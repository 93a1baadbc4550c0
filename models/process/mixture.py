"""An ideal mixture: Raoult's law, and heat capacities that are constant and equal in both phases.

The heats of vaporisation are then constant too, so Clausius–Clapeyron gives the vapour pressures.
The data are round figures. The functions take numbers or Pyomo expressions.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo

GAS_CONSTANT = 8.314462618  # J/(mol·K)
ATMOSPHERE = 101325.0  # Pa
REFERENCE_TEMPERATURE = 298.15  # K
TEMPERATURES = (300.0, 500.0)  # K

Fractions = Mapping[str, Any]


class Species(NamedTuple):
    boiling_point: float  # K, at one atmosphere
    heat_of_vaporisation: float  # J/mol
    heat_capacity: float  # J/(mol·K)


SPECIES = {
    "benzene": Species(353.2, 30_700.0, 136.0),
    "toluene": Species(383.8, 33_200.0, 157.0),
    "xylene": Species(417.6, 36_200.0, 186.0),
}


def vapour_pressure(name: str, temperature: Any) -> Any:
    species = SPECIES[name]
    coldness = 1 / temperature - 1 / species.boiling_point
    return ATMOSPHERE * pyo.exp(-species.heat_of_vaporisation / GAS_CONSTANT * coldness)


def liquid_enthalpy(x: Fractions, temperature: Any) -> Any:
    return sum(x[name] * SPECIES[name].heat_capacity for name in x) * (temperature - REFERENCE_TEMPERATURE)


def vapour_enthalpy(y: Fractions, temperature: Any) -> Any:
    return liquid_enthalpy(y, temperature) + sum(y[name] * SPECIES[name].heat_of_vaporisation for name in y)
