"""The derivatives of a solution by parameters that shift its limits, and the reasons why some do not exist.

A parameter inside a function is a variable that its bounds fix, so it too only shifts a limit. An output is a
linear function of (dx, −dμ), as in `system.py`. Its derivative by a parameter is refused if

- the output changes along a flat direction, or the parameter pushes along one;
- the parameter moves a weakly active limit, and that limit can move the output;
- the parameter parts limits that coincide, or throws a switch that the solution sits on.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Vector, dot, largest
from pyomo_lop.deferred import sparse
from pyomo_lop.errors import listing
from pyomo_lop.options import Options
from pyomo_lop.problem.model import Problem
from pyomo_lop.sensitivities.activity import Activity
from pyomo_lop.sensitivities.system import Answer, HeldSystem, full_hessian

# Slopes of coinciding limits that differ by no more than this share are the same slope.
_SAME = 1e-12
# A message names the entries of a direction down to this share of its largest.
_NAMED = 1e-3
# Curvatures that cancel down to this share leave only the error of a flat direction.
_CANCELLED = 1e-4


class Shifts(NamedTuple):
    """Row k of `slopes` is the gradient by the parameters of one side of limit positions[k].

    A limit comes several times if several numbers or expressions state it.
    """

    positions: Indices
    is_lower: Mask
    slopes: sparse.csr_array


class Doubt(NamedTuple):
    """These outputs have no derivative by these parameters."""

    outputs: Mask
    parameters: Mask
    reason: str


class Linearisation:
    def __init__(self, problem: Problem, x: Vector, y: Vector, shifts: Shifts, options: Options) -> None:
        self.problem, self.size = problem, 2 * problem.n + problem.m
        self.activity = activity = Activity(problem, x, y, options)
        self._system = activity.system
        self.error = self._system.newton_step[: problem.n]
        """How far x still is from the exact solution."""
        self._refused: list[tuple[Mask, str]] = []
        """Parameters by which nothing has a derivative."""
        self._changes = self._chosen_shifts(shifts)
        """One row for each parameter."""
        self._flat: list[tuple[Answer, str]] = []
        for system in filter(None, (activity.system, activity.opposite)):
            for direction in system.flat:
                self._flat.append((direction, reason := self._describe(system, direction)))
                self._refuse(direction.reaches(self._changes), reason)
                self._refuse(self._parting_at_second_order(x, direction.values[2 * problem.n :]), reason)
        self._weak = np.flatnonzero(activity.is_weak)
        self._reaches: dict[int, tuple[Answer, str] | None] = {}

    @property
    def is_regular(self) -> bool:
        """Whether every derivative exists."""
        return not (self._flat or self._refused or self._weak.size)

    def column(self, steps: Vector) -> Vector:
        """(dx, −dμ) for these steps of the parameters."""
        return self._system.answer(self._changes.T @ steps)

    def row(self, output: Vector) -> Vector:
        """The gradient of one output by the parameters."""
        return self._changes @ self._system.answer(output)

    def objective_row(self) -> Vector:
        """By the envelope theorem, which needs no solve and holds at weakly active limits too."""
        return self._changes[:, self.problem.n :] @ self._system.exact_multipliers

    def compliance(self, variable: int) -> Vector:
        """How x answers a unit force on one variable: a column of the inverse reduced Hessian."""
        force = np.zeros(self.size)
        force[variable] = 1.0
        return self._system.answer(force)[: self.problem.n]

    def moving(self, gradients: sparse.csr_array) -> Mask:
        """The parameters that change any of these functions of x."""
        if not gradients.shape[0]:
            return np.zeros(self._changes.shape[0], bool)
        force = gradients.T @ self._random_weights(gradients)
        return self._system.probe(np.pad(force, (0, self.size - force.size))).reaches(self._changes)

    def refuse_switching(self, gradients: sparse.csr_array, places: str) -> None:
        if (moving := self.moving(gradients)).any():
            self._refuse(moving, f"a condition, rounding or kink in {places} switches at the solution")

    def doubts(self, outputs: sparse.csr_array, parameters: Indices) -> list[Doubt]:
        """The masks are over the rows of `outputs`, and over `parameters`."""
        every_output, every_parameter = np.ones(outputs.shape[0], bool), np.ones(parameters.size, bool)
        found = [Doubt(every_output, refused[parameters], reason) for refused, reason in self._refused]
        found += [Doubt(flat.reaches(outputs), every_parameter, reason) for flat, reason in self._flat]
        if self._weak.size and self._answer_to_all_weak.reaches(outputs).any():
            for k in np.flatnonzero(self._moves_weak_limits[parameters]):
                if reach := self._reach_through_weak_limits(int(parameters[k])):
                    found.append(Doubt(reach[0].reaches(outputs), np.arange(parameters.size) == k, reach[1]))
        return [doubt for doubt in found if doubt.outputs.any() and doubt.parameters.any()]

    def doubt_of_compliance(self, outputs: sparse.csr_array) -> tuple[Mask, str] | None:
        reasons = [
            *self._flat,
            *([(self._answer_to_all_weak, self._weakly_active(self._weak))] if self._weak.size else []),
        ]
        return next(((mask, why) for each, why in reasons if (mask := each.reaches(outputs)).any()), None)

    def _refuse(self, parameters: Mask, reason: str) -> None:
        if parameters.any():
            self._refused.append((parameters, reason))

    def _parting_at_second_order(self, x: Vector, combination: Vector) -> Mask:
        """The parameters along whose dx a combination of rows that has no slope still curves."""
        problem, count, random = self.problem, self._changes.shape[0], np.random.default_rng(0)
        if not (problem.has_objective and combination[~problem.linear_rows].any()):
            return np.zeros(count, bool)
        curvature = full_hessian(problem, x, 0.0, combination)
        terms = abs(full_hessian(problem, x, 0.0, combination * random.uniform(1, 2, problem.m)))

        def curves(steps: Vector) -> bool:
            dx = self.column(steps)[: problem.n]
            return abs(dot(dx, curvature @ dx)) > _CANCELLED * dot(np.abs(dx), terms @ np.abs(dx))

        some_do = curves(random.uniform(1, 2, count))
        return np.array([some_do and curves(1.0 * (np.arange(count) == k)) for k in range(count)], bool)

    def _chosen_shifts(self, shifts: Shifts) -> sparse.csr_array:
        activity, positions = self.activity, shifts.positions
        is_active_side = activity.is_equation[positions] | (activity.is_lower[positions] == shifts.is_lower)
        kept = np.flatnonzero(activity.is_touched[positions] & is_active_side)
        limits, firsts, groups = np.unique(positions[kept], return_index=True, return_inverse=True)
        slopes, chosen = shifts.slopes[kept], shifts.slopes[kept[firsts]]
        parting = (abs(slopes - chosen[groups]) - _SAME * abs(slopes)).tocoo()
        entries = parting.data > 0
        names = self._names(np.unique(positions[kept][parting.row[entries]]))
        self._refuse(
            np.bincount(parting.col[entries], minlength=slopes.shape[1]) > 0, f"two limits of {names} meet"
        )
        chosen = chosen.tocoo()
        places = chosen.col, self.problem.n + limits[chosen.row]
        return sparse.csr_array((chosen.data, places), shape=(slopes.shape[1], self.size))

    @cached_property
    def _weak_conditions(self) -> sparse.csr_array:
        """For each weak limit, what must stay zero: its multiplier if it is held, and else its distance."""
        n, weak = self.problem.n, self._weak
        is_held = self._system.held[weak]
        gradients = sparse.vstack((sparse.eye_array(n), self._system.jacobian), format="csr")[weak]
        own = sparse.csr_array(
            (1.0 * is_held, (np.arange(weak.size), weak)), shape=(weak.size, self.size - n)
        )
        return sparse.hstack((sparse.diags_array(1.0 * ~is_held) @ gradients, own), format="csr")

    def _random_weights(self, rows: sparse.csr_array) -> Vector:
        """With these, a sum of the rows hides none of them."""
        sizes = abs(rows) @ self._system.sizes()[: rows.shape[1]]
        return np.random.default_rng(0).uniform(0.5, 1.0, sizes.size) / np.where(sizes > 0, sizes, 1.0)

    def _answer_to_weak_limits(self, chosen: Mask) -> Answer:
        """The answer to forces from the chosen weak limits, or to shifts of those that are held."""
        weights = self._random_weights(self._weak_conditions) * chosen
        answer = self._system.probe(self._weak_conditions.T @ weights)
        # The force of a limit is its multiplier.
        released = ~self._system.held[self._weak]
        answer.values[self.problem.n + self._weak[released]] = -weights[released]
        answer.noise[self.problem.n + self._weak[released]] = _SAME * weights[released]
        if any((flat.reaches(self._weak_conditions) & chosen).any() for flat in self._system.flat):
            # The answer has no bound, so it cannot show what stays still.
            return Answer(np.random.default_rng(0).uniform(1, 2, self.size), np.zeros(self.size))
        return answer

    @cached_property
    def _answer_to_all_weak(self) -> Answer:
        return self._answer_to_weak_limits(np.ones(self._weak.size, bool))

    @cached_property
    def _moves_weak_limits(self) -> Mask:
        """By symmetry, the answer that shows what the weak limits move shows what moves them."""
        return self._answer_to_all_weak.reaches(self._changes)

    def _reach_through_weak_limits(self, parameter: int) -> tuple[Answer, str] | None:
        """What the weak limits that this parameter moves can move, directly or through others."""
        if parameter not in self._reaches:
            change, weak = self._changes[[parameter]].toarray()[0], self._weak
            answer = self._system.probe(change)
            shifts = change[self.problem.n + weak] * ~self._system.held[weak]
            noise = abs(self._weak_conditions) @ answer.noise + _SAME * np.abs(shifts)
            moved = np.abs(self._weak_conditions @ answer.values - shifts) > noise
            reason, chosen, reach = self._weakly_active(weak[moved]), np.zeros(weak.size, bool), None
            partners = weak.searchsorted(self.activity.partners[weak])
            while (moved & ~chosen).any():
                chosen |= moved | moved[partners]
                reach = self._answer_to_weak_limits(chosen)
                moved = reach.reaches(self._weak_conditions)
            self._reaches[parameter] = reach and (reach, reason)
        return self._reaches[parameter]

    def _weakly_active(self, limits: Indices) -> str:
        return f"the two sides may differ, since these are weakly active: {self._names(limits)}"

    def _describe(self, system: HeldSystem, direction: Answer) -> str:
        n, sizes = self.problem.n, system.sizes()
        shares = np.divide(np.abs(direction.values), sizes, out=np.zeros(self.size), where=sizes > 0)
        shares[n:] *= system.held & (np.arange(self.size - n) >= n) | self.activity.is_weak
        leading = np.flatnonzero(shares > _NAMED * largest(shares))
        variables, limits, reasons = leading[leading < n], leading[leading >= n] - n, []
        if variables.size:
            names = listing(map(self.problem.names.variable, variables.tolist()), variables.size)
            matrix = "reduced Hessian" if self.problem.has_objective else "Jacobian"
            reasons.append(
                f"the {matrix} is singular, so that the solution is not firmly determined in {names}"
            )
        if limits.size:
            weak = " or weakly active" if self.activity.is_weak[limits].any() else ""
            reasons.append(f"these active limits are dependent{weak}: {self._names(limits)}")
        return ", and ".join(reasons)

    def _names(self, limits: Indices | Sequence[int]) -> str:
        names, n = self.problem.names, self.problem.n
        each = (f"the bound of {names.variable(k)}" if k < n else names.row(k - n) for k in map(int, limits))
        return listing(each, len(limits))
