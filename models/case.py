"""A model with its known answer, and the test of a solved model against that answer."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import pyomo.environ as pyo

from .violation import violation

Point = Mapping[str, float]
"""Values by variable name, such as ``{"x[1]": 2.0}``. Variables that are not named may take any value."""


@dataclass(frozen=True)
class Case:
    """One entry of a catalogue. Errors are relative to max(1, |known value|)."""

    name: str
    build: Callable[[], pyo.ConcreteModel]
    """Returns a new model at its start, and at a size that suits a test."""
    source: str
    basis: Literal["published", "analytic", "computed"]
    """Where the answer comes from."""
    objective: float | None = None
    solutions: tuple[Point, ...] = ()
    precision: float = 0.0
    """Bound on the error of the answer itself; zero for a closed form."""
    tolerance: float = 1e-6
    """The further error to allow a solver that stops at residuals of 1e-8."""
    conflict: tuple[str, ...] = ()
    """For an infeasible model, the constraints that cannot hold together."""

    def __str__(self) -> str:
        return self.name

    def objective_error(self, model: pyo.ConcreteModel) -> float:
        if self.objective is None:
            raise ValueError(f"{self.name} has no known objective")
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        return _error(pyo.value(objective), self.objective)

    def solution_error(self, model: pyo.ConcreteModel) -> float:
        """Largest error of a variable, against the nearest known solution."""
        if not self.solutions:
            raise ValueError(f"{self.name} has no known solution")
        return min(
            max(_error(model.find_component(name).value, known) for name, known in solution.items())
            for solution in self.solutions
        )

    def check(self, model: pyo.ConcreteModel, tolerance: float | None = None) -> None:
        """Raise AssertionError unless the model's values are feasible and give the known answer.

        The answer is the objective where there is one: at a flat minimum the variables have few right digits.
        """
        allowed = self.tolerance if tolerance is None else tolerance
        if not (worst := violation(model)) <= allowed:
            raise AssertionError(f"{self.name}: violation {worst:.2e} exceeds {allowed:.2e}")
        error = self.solution_error(model) if self.objective is None else self.objective_error(model)
        if not error <= allowed + self.precision:
            raise AssertionError(f"{self.name}: error {error:.2e} exceeds {allowed + self.precision:.2e}")


def point(values: Iterable[float], name: str = "x", first: int = 1) -> dict[str, float]:
    """Name the values ``x[1]``, ``x[2]``, ..."""
    return {f"{name}[{i}]": float(value) for i, value in enumerate(values, first)}


def _error(found: float, known: float) -> float:
    return abs(found - known) / max(1.0, abs(known))
