"""What both evaluators share: the order of evaluation, the latest point, and constant results."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from pyomo_lop.arrays import Pattern, SparseMatrix, Vector
from pyomo_lop.deadline import check_deadline
from pyomo_lop.expressions.file import NlFile
from pyomo_lop.expressions.indexing import some
from pyomo_lop.expressions.undefined import Fault, UndefinedError

WIDE_TERM = 1000
"""If one nonlinear term couples more variables, its dense Hessian dominates the cost of an iteration."""
WIDEST_TERM = 3000
"""If it couples more than this, its Hessian takes a gigabyte, and seconds to factorise."""


class Evaluator(ABC):
    """Implements `Functions`. A subclass is asked for values, derivatives and Hessians in that order only."""

    name: str
    """As in the option `evaluator`."""

    def __init__(self, nl: NlFile, quadratic: bool) -> None:
        """`quadratic` says that all second derivatives are known to be constant."""
        self.nl = nl
        self.jacobian_pattern = nl.jacobian_pattern
        self._point: bytes | None = None
        self._values: tuple[float, Vector] | None = None
        self._derivatives: tuple[Vector, SparseMatrix] | None = None
        self._constant_jacobian = None
        if not some(~nl.linear_outputs[:-1]):
            pattern = self.jacobian_pattern
            self._constant_jacobian = SparseMatrix(pattern, nl.linear.values[: pattern.size])
        self._constant_hessian = quadratic and self._constant_jacobian is not None
        self._kept_hessian: tuple[float, SparseMatrix] | None = None

    @property
    @abstractmethod
    def hessian_pattern(self) -> Pattern: ...

    @property
    def has_dense_term(self) -> bool:
        """Whether the Hessian is too dense to be worth holding."""
        return self.couples_more_than(WIDEST_TERM)

    def couples_more_than(self, variables: int) -> bool:
        """Whether one nonlinear term does, for WIDE_TERM or more. ASL is given no such file."""
        return False

    @property
    def _x(self) -> Vector:
        """The latest point."""
        return np.frombuffer(self._point or b"")

    def values(self, x: Vector) -> tuple[float, Vector]:
        point = np.asarray(x, float).tobytes()
        if point != self._point or self._values is None:
            if len(point) != 8 * self.nl.n:
                raise ValueError(f"expected {self.nl.n} variables, got {len(point) // 8}")
            check_deadline()
            self._point, self._values, self._derivatives = point, None, None
            self._values = self._compute_values(point)
        return self._values

    def derivatives(self, x: Vector) -> tuple[Vector, SparseMatrix]:
        self.values(x)
        if self._derivatives is None:
            check_deadline()
            self._derivatives = self._compute_derivatives()
        return self._derivatives

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> SparseMatrix:
        if self._kept_hessian and self._kept_hessian[0] == objective_weight:
            return self._kept_hessian[1]
        self.derivatives(x)
        check_deadline()
        hessian = SparseMatrix(self.hessian_pattern, self._compute_hessian(objective_weight, row_weights))
        if self._constant_hessian:
            self._kept_hessian = objective_weight, hessian
        return hessian

    def fault(self, x: Vector) -> Fault | None:
        """What is undefined at x, if anything."""
        try:
            self.derivatives(x)
            if not self.has_dense_term:
                self._compute_hessian(1.0, np.ones(self.nl.m))
        except UndefinedError as error:
            return error.fault
        return None

    @abstractmethod
    def _compute_values(self, point: bytes) -> tuple[float, Vector]: ...

    @abstractmethod
    def _compute_derivatives(self) -> tuple[Vector, SparseMatrix]: ...

    @abstractmethod
    def _compute_hessian(self, objective_weight: float, row_weights: Vector) -> Vector: ...
