"""A model as a Problem, with the components that its rows and columns stand for."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_lop import nl
from pyomo_lop.arrays import Indices, Vector
from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.nl.parse.tables import with_infinite_bounds
from pyomo_lop.plugin.translate.components import Components
from pyomo_lop.plugin.translate.deep import DeepWalker
from pyomo_lop.plugin.translate.direct import write_directly
from pyomo_lop.plugin.translate.pairs import Pairing, pair_up
from pyomo_lop.plugin.translate.parameters import Lifting
from pyomo_lop.plugin.translate.python.user_code import UserCode
from pyomo_lop.plugin.translate.rows import ExtraVariables, Numbers, Row
from pyomo_lop.plugin.translate.walker import Walker
from pyomo_lop.plugin.translate.writing import PYTHON_CALLBACKS, ModelView, Written, with_constants, write
from pyomo_lop.problem.model import Pairs, Problem

if TYPE_CHECKING:
    from pyomo_lop.plugin.translate.python.grey_boxes import GreyBoxes


def translate(
    components: Components, evaluator: str, lift: bool = False, parameters: Sequence[Any] | None = None
) -> Translation:
    """With `lift`, parameters and fixed variables become columns, whose bounds the caller sets.

    With `parameters`, only those do, fixed at their values, and every function has second derivatives.
    """
    objective, rest = components.objective, (evaluator, lift, parameters, components.grey_boxes)
    translation = Translation(objective, pair_up(components), *rest)
    if translation.pairing.could_drop_more and translation.is_overdetermined():
        return Translation(objective, pair_up(components, prefer_fixed=True), *rest)
    return translation


def _fixed_slot(slots: ExtraVariables, parameter: Any) -> Any:
    slot, number = slots.add(parameter), float(parameter())
    slot.set_value(number, True)
    slot.bounds = number, number
    return slot


def _grey_boxes(blocks: Sequence[Any], objective: Any, code: UserCode) -> GreyBoxes:
    from pyomo_lop.plugin.translate.python.grey_boxes import GreyBoxes  # few models need it

    return GreyBoxes(list(blocks), objective, code)


@dataclass(frozen=True)
class _Limits:
    """Bounds, which may follow parameters, on some entries of a vector."""

    positions: Indices
    lower: Numbers
    upper: Numbers

    @classmethod
    def of(cls, rows: list[Row], positions: list[int]) -> _Limits:
        lower, upper = [row.lower for row in rows], [row.upper for row in rows]
        return cls(np.array(positions, np.intp), Numbers(lower, -math.inf), Numbers(upper, math.inf))

    def narrowed(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        lower, upper, positions = lower.copy(), upper.copy(), self.positions
        lower[positions] = np.maximum(lower[positions], self.lower.current())
        upper[positions] = np.minimum(upper[positions], self.upper.current())
        return with_infinite_bounds(lower, upper)


class Translation:
    def __init__(
        self,
        objective: Any,
        pairing: Pairing,
        evaluator: str,
        lift: bool = False,
        parameters: Sequence[Any] | None = None,
        grey_boxes: Sequence[Any] = (),
    ) -> None:
        self.pairing = pairing
        self.lifting = Lifting() if lift else None
        self.user_code = UserCode(wants_hessian=parameters is not None)
        self.parameter_slots = ExtraVariables()
        self.slot_of = {id(each): _fixed_slot(self.parameter_slots, each) for each in parameters or ()}
        """The variable that stands for a parameter, by the parameter's id."""
        self.grey_boxes = _grey_boxes(grey_boxes, objective, self.user_code) if grey_boxes else None
        if self.grey_boxes:
            pairing.rows += self.grey_boxes.placeholders
        written = self._write(objective)
        self.variables, self.rows = written.variables, written.rows
        self._has_own_rows = lift or bool(pairing.rows)
        file = self._restore_own_rows(written.file) if self._has_own_rows else written.file
        if self.grey_boxes:
            columns = self.columns | {key: self.columns[id(slot)] for key, slot in self.slot_of.items()}
            self.grey_boxes.place(self.rows, columns, file.start)
            file = replace(file, addition=self.grey_boxes)
        self.file, self.libraries = file, written.libraries
        self._written = nl.make_problem(file, evaluator, written.libraries)
        if self.lifting and self.lifting.constant_objective:
            self._written = replace(self._written, has_objective=False)
        elif self.slot_of or self.user_code.is_present:
            self._written = replace(
                self._written,
                has_objective=self._has_objective(),
                has_hessian=self._written.has_hessian and not self.user_code.lacks_hessian,
            )

    @cached_property
    def columns(self) -> dict[int, int]:
        """The column of a variable, by its id."""
        return {id(variable): column for column, variable in enumerate(self.variables)}

    @cached_property
    def model_columns(self) -> Indices:
        """The columns of the user's own variables."""
        own = np.ones(len(self.variables), bool)
        for extra in self._extras:
            own[self.columns_of(extra.variables)] = False
        return np.flatnonzero(own)

    @cached_property
    def model_variables(self) -> list[Any]:
        if self.model_columns.size == len(self.variables):
            return self.variables
        return [self.variables[column] for column in self.model_columns.tolist()]

    @cached_property
    def model_rows(self) -> tuple[list[Any], Indices]:
        """The user's constraints, and their rows."""
        if not self._has_own_rows:
            return self.rows, np.arange(len(self.rows))
        made = set(self.pairing.rows)
        kept = [k for k, row in enumerate(self.rows) if row not in made]
        rows = [self.rows[k] for k in kept]
        return [row.source if row.__class__ is Row else row for row in rows], np.array(kept, np.intp)

    def columns_of(self, variables: list[Any]) -> Indices:
        return np.array([self.columns[id(variable)] for variable in variables], np.intp)

    def problem(self, **columns: Vector) -> Problem:
        """The problem now. `start`, `lower` and `upper` replace the variables' own as they were written."""
        problem = replace(self._written, **columns) if columns else self._written  # type: ignore[arg-type]
        if not self._has_own_rows:
            return problem
        lower, upper = self._boxes.narrowed(problem.lower, problem.upper)
        row_lower, row_upper = self._row_limits.narrowed(problem.row_lower, problem.row_upper)
        problem = replace(problem, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
        return self._with_auxiliaries_started(problem) if self._definitions.size else problem

    def covers_boxes(self, lower: Vector, upper: Vector) -> bool:
        """Whether these bounds of the variables are nowhere tighter than those that their pairs state."""
        boxes = self._boxes
        tighter = (lower[boxes.positions] > boxes.lower.current()) | (
            upper[boxes.positions] < boxes.upper.current()
        )
        return not (tighter & self._states_box).any()

    def is_overdetermined(self) -> bool:
        """Whether there are more equations and pairs than variables, and no objective."""
        problem = self.problem()
        unknowns = self.model_columns.size + len(self.pairing.auxiliaries.variables)
        return not problem.has_objective and problem.equalities.sum() + len(problem.pairs) > unknowns

    @property
    def _extras(self) -> list[ExtraVariables]:
        return [self.pairing.auxiliaries, self.lifting.slots if self.lifting else self.parameter_slots]

    def _has_objective(self) -> bool:
        """One that holds nothing but parameters is none."""
        if self.grey_boxes and self.grey_boxes.has_objective:
            return True
        used = self.file.linear.pattern.columns[self.file.jacobian_pattern.size :]
        slots = self.columns_of(self.parameter_slots.variables)
        return self._written.has_objective and not np.isin(used, slots).all()

    def _write(self, objective: Any) -> Written:
        pairing = self.pairing
        required = [row.partner for row in pairing.rows if row.partner is not None]
        if self.lifting is None:
            view = ModelView(objective, pairing.constraints + pairing.rows)
        else:
            view = self.lifting.view(objective, pairing)
            required += self.lifting.slots.variables
        required += self.parameter_slots.variables
        if self.grey_boxes:
            required += [variable for variable in self.grey_boxes.inputs if not variable.fixed]
        if written := write_directly(view, required, self._extras, Walker(self.user_code, self.slot_of)):
            return written
        # The writer explains any fault in the model, but knows neither chosen parameters nor callbacks.
        written = write(view, required, self._extras)
        if not self.slot_of and PYTHON_CALLBACKS not in written.libraries:
            return written
        if written := write_directly(view, required, self._extras, DeepWalker(self.user_code, self.slot_of)):
            return written
        raise InputError(
            "A model with an expression class of its own can have neither sensitivities nor Python callbacks."
        )

    def _restore_own_rows(self, file: nl.NlFile) -> nl.NlFile:
        """Undo their disguise as body ≥ 0, whose constant the writer has moved into the bound."""
        own = [k for k, row in enumerate(self.rows) if row.__class__ is Row]
        paired = [k for k in own if self.rows[k].partner is not None]
        plain = [k for k in own if self.rows[k].partner is None]
        pair_rows = [self.rows[k] for k in paired]
        self._boxes = _Limits.of(pair_rows, [self.columns[id(row.partner)] for row in pair_rows])
        self._states_box = np.array([not (row.lower is row.upper is None) for row in pair_rows], bool)
        self._row_limits = _Limits.of([self.rows[k] for k in plain], plain)
        defining = {id(self.rows[k].source): k for k in plain if self.rows[k].role}
        self._definitions = np.array(
            [defining[id(each)] for each in self.pairing.auxiliaries.sources], np.intp
        )
        positions = np.array(own, np.intp)
        file = with_constants(file, positions, -file.row_lower[positions])
        row_lower = file.row_lower.copy()
        row_lower[positions] = -math.inf
        return replace(
            file, row_lower=row_lower, pairs=Pairs(np.array(paired, np.intp), self._boxes.positions)
        )

    def _with_auxiliaries_started(self, problem: Problem) -> Problem:
        """Start each auxiliary variable v at the H of its equation v − H = 0."""
        start = problem.start.copy()
        columns = self.columns_of(self.pairing.auxiliaries.variables)
        inside = problem.clip(start)
        with contextlib.suppress(EvaluationError), np.errstate(all="ignore"):
            start[columns] = inside[columns] - problem.functions.values(inside)[1][self._definitions]
        return replace(problem, start=start)
