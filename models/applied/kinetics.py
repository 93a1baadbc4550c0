"""Estimation of Arrhenius parameters for A → B → C from batch experiments, by Pyomo.DAE and collocation.

The measurements are the closed-form concentrations plus noise. The noise is made orthogonal to their
derivatives by the parameters, so the true parameters are the least-squares estimate, up to the error of
collocation.
"""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ..case import Case
from ..grid import Array

TRUE_PARAMETERS = {"rate_constant[1]": 4.0, "rate_constant[2]": 1.0, "energy[1]": 50.0, "energy[2]": 65.0}
"""Rate constants in 1/h at the reference temperature, and activation energies in kJ/mol."""

_GAS_CONSTANT, _REFERENCE_TEMPERATURE = 8.314e-3, 330.0
_NOISE = 0.02  # mol/l
_ELEMENTS = 20
_TIMES = [k / 10 for k in range(1, 11)]  # h
_STOICHIOMETRY = {"A": (-1, 0), "B": (1, -1), "C": (0, 1)}


def kinetics(experiments: int) -> pyo.ConcreteModel:
    """Two or more experiments of 490 variables each, which share only the four parameters."""
    temperature, charge = (each.tolist() for each in _conditions(experiments))
    measured = (_concentrations(_true_parameters(), experiments) + _noise(experiments)).tolist()
    m = pyo.ConcreteModel("kinetics")
    m.runs, m.reactions = pyo.RangeSet(0, experiments - 1), pyo.RangeSet(2)
    m.species = pyo.Set(initialize=list(_STOICHIOMETRY))
    m.t = ContinuousSet(bounds=(0, 1), initialize=_TIMES)
    m.rate_constant = pyo.Var(m.reactions, bounds=(0.01, 100), initialize=0.5)
    m.energy = pyo.Var(m.reactions, bounds=(10, 200), initialize=30.0)
    m.k = pyo.Var(m.runs, m.reactions, bounds=(0, None), initialize=0.5)
    m.c = pyo.Var(m.runs, m.species, m.t, bounds=(0, None), initialize=0.5)
    m.dc = DerivativeVar(m.c, wrt=m.t, initialize=0.0)
    m.rate = pyo.Var(m.runs, m.reactions, m.t, initialize=0.0)

    def arrhenius(m: pyo.ConcreteModel, run: int, r: int) -> Any:
        return m.k[run, r] == m.rate_constant[r] * pyo.exp(m.energy[r] * _warmth(temperature[run]))

    def rate_law(m: pyo.ConcreteModel, run: int, r: int, t: float) -> Any:
        return m.rate[run, r, t] == m.k[run, r] * m.c[run, "AB"[r - 1], t]

    def balance(m: pyo.ConcreteModel, run: int, species: str, t: float) -> Any:
        made = (count * m.rate[run, r, t] for r, count in enumerate(_STOICHIOMETRY[species], 1) if count)
        return m.dc[run, species, t] == sum(made)

    m.arrhenius = pyo.Constraint(m.runs, m.reactions, rule=arrhenius)
    m.rate_law = pyo.Constraint(m.runs, m.reactions, m.t, rule=rate_law)
    m.balance = pyo.Constraint(m.runs, m.species, m.t, rule=balance)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=_ELEMENTS, ncp=3, scheme="LAGRANGE-RADAU")
    for run, species in m.runs * m.species:
        m.c[run, species, 0].fix(charge[run] if species == "A" else 0.0)
    errors = (
        (m.c[run, species, t] - value) / _NOISE
        for species, table in zip(m.species, measured, strict=True)
        for run, series in enumerate(table)
        for t, value in zip(_TIMES, series, strict=True)
    )
    m.objective = pyo.Objective(expr=pyo.quicksum(error**2 for error in errors))
    return m


def kinetics_optimum(experiments: int) -> float:
    return float(np.sum((_noise(experiments) / _NOISE) ** 2))


def _true_parameters() -> Array:
    return np.array(list(TRUE_PARAMETERS.values()))


def _conditions(experiments: int) -> tuple[Array, Array]:
    """The temperature of each experiment, and its initial concentration of A."""
    return np.linspace(315, 340, experiments), 1.5 + 0.5 * np.cos(np.arange(experiments))


def _warmth(temperature: Any) -> Any:
    return (1 / _REFERENCE_TEMPERATURE - 1 / temperature) / _GAS_CONSTANT


def _concentrations(parameters: Array, experiments: int) -> Array:
    """By species, experiment and time."""
    temperature, charge = (each[:, None] for each in _conditions(experiments))
    first, second = (parameters[r] * np.exp(parameters[r + 2] * _warmth(temperature)) for r in (0, 1))
    a = charge * np.exp(-first * _TIMES)
    b = first / (second - first) * (a - charge * np.exp(-second * _TIMES))
    return np.array([a, b, charge - a - b])


def _noise(experiments: int) -> Array:
    step = 1e-20  # A complex step has no cancellation, so it can be this short.
    shifted = _true_parameters() + 1j * step * np.eye(len(TRUE_PARAMETERS))
    slopes = np.array([_concentrations(each, experiments).imag.ravel() / step for each in shifted]).T
    noise = np.random.RandomState(0).normal(0, _NOISE, len(slopes))
    noise -= slopes @ np.linalg.lstsq(slopes, noise, rcond=None)[0]
    return noise.reshape(len(_STOICHIOMETRY), experiments, len(_TIMES))


CASES = (
    Case(
        "kinetics",
        partial(kinetics, 2),
        "manufactured",
        "analytic",
        kinetics_optimum(2),
        (TRUE_PARAMETERS,),
        precision=1e-6,
    ),
)
