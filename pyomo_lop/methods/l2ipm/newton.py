"""The three steps, all from one factorisation of the perturbed Newton system.

With the compliance δ, new multipliers ŷ and λ, and a the linearised change of a side's slack, the rows are

    equation:     h + JΔx        = −δ (ŷ − y°)
    loose side:   σ − w + a − Δw = −δ (λ − u°)        kept side:  Δw = a
    every side:   w λ + u Δw     = μ.

The *plain* step (1.4) has the centre (y°, u°) = 0. It solves H̃ d = −∇Φ with H̃ positive definite, so it
descends, but it leaves the share ‖ŷ‖/r of the violation. The *corrected* step (2.3) is centred on the current
multipliers, and so is Newton's step to second order. The *bent* step (2.4) also adds to g what the rows'
curvature did to it along the corrected step.

Each λ is base − stiffness·a, so the sides of a row add up to one diagonal entry of the KKT system.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import SparseMatrix, Vector, dot, norm
from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.l2ipm.merit import Domain, Merit
from pyomo_lop.methods.l2ipm.parameters import Parameters
from pyomo_lop.methods.l2ipm.state import State

_NO_STIFFNESS = 1e-30


@dataclass(eq=False)
class Step:
    x: Vector
    gaps: Vector
    y: Vector
    """The new multipliers of the rows, not their change."""
    u: Vector
    """The new multipliers λ of the sides."""
    is_corrected: bool
    slope: float
    """Φ′ along the step."""
    curvature: float
    """dᵀH̃d."""
    pull: float
    """The Euclidean norm of the new multipliers of g."""


class NewtonSystem:
    def __init__(
        self,
        kkt: KktSystem,
        domain: Domain,
        state: State,
        hessian: SparseMatrix | None,
        merit: Merit,
        least_shift: float,
    ) -> None:
        self._kkt, self._domain, self._state = kkt, domain, state
        point = state.point
        self._delta = merit.compliance(point)
        self._mu, self._damping = merit.mu, merit.mu * domain.sides.damping
        self._give = self._delta * point.loose
        self._widths = point.gaps + self._give * state.u
        self._stiffness = state.u / self._widths
        primal, row_stiffness = domain.sides.total(self._stiffness)
        self._compliance = np.where(
            domain.problem.equalities, self._delta, 1 / np.maximum(row_stiffness, _NO_STIFFNESS)
        )
        kkt.factorise(hessian, state.jacobian, primal, self._compliance, least_shift)
        self.is_shifted = kkt.shift > 0

    def step(self, corrected: bool, bend: Vector | float = 0.0) -> Step:
        """`bend` is what the rows change by beyond their linearisation."""
        state, sides, equalities = self._state, self._domain.sides, self._domain.problem.equalities
        point, delta = state.point, self._delta
        y_centre, u_centre = state.y * (equalities & corrected), state.u * (point.loose & corrected)
        offsets = point.mismatches - delta * u_centre
        base = (self._mu - state.u * offsets) / self._widths
        base_z, base_y = sides.signed_total(base - self._damping)
        bottom = self._compliance * (base_y + y_centre - state.y) - point.residuals
        dx, q = self._kkt.solve(base_z - state.row_residual, bottom - bend)

        # Taken from the row of the system, the change agrees with ŷ however stiff the row is.
        row_change = bottom + self._compliance * q
        slack_change = sides.along(dx, row_change)
        y, u = state.y - q, base - self._stiffness * slack_change
        gap_change = slack_change + offsets + self._give * u
        mismatch_change = slack_change - gap_change
        slope = dot(state.gradient, dx) + dot(self._damping - self._mu / point.gaps, gap_change)
        slope += (dot(point.residuals, row_change) + dot(point.mismatches, mismatch_change)) / delta
        curvature = dot(y_centre, row_change) + dot(u_centre, mismatch_change) - slope
        pull = np.hypot(norm(y[equalities]), norm(u[point.loose]))
        return Step(dx, gap_change, y, u, corrected, float(slope), float(curvature), float(pull))


def is_safe_correction(corrected: Step, plain: Step, parameters: Parameters) -> bool:
    """Test (4.4): the corrected step is near the plain one, and descends."""
    sizes = np.power(norm(corrected.x), [parameters.correction_power, 1 / parameters.correction_power])
    is_near = norm(corrected.x - plain.x) <= parameters.correction_size * float(sizes.max())
    return is_near and corrected.slope <= -parameters.correction_descent * abs(corrected.curvature)
