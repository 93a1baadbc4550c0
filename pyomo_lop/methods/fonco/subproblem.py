"""Algorithm 2 of the paper: pivot until the step is good enough, and lower ρ on the way.

With the relaxation γ > 0, three ratios compare a vertex (d, λ) with what duality says is possible:

    rφ = (Δl(d; ρ) + γ) / (v − p(λ; ρ) + γ)       the decrease of the penalty model,
    rc = 1 − √(χ(d, λ) / (v + γ))                  complementarity,
    rv = (Δl(d; 0) + γ) / (v − p(ν; 0)₊ + γ)       the decrease of the violation; ν is the best λ so far.

DUST ends the subproblem when all three are large, and lowers ρ when only rv is not. PSST lowers ρ further
if the objective would use up nearly all that the step gains in feasibility.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import Vector, dot
from pyomo_lop.methods.fonco.model import LinearModel
from pyomo_lop.methods.fonco.parameters import Parameters
from pyomo_lop.methods.fonco.simplex import TOLERANCE, Simplex

# Below this the objective is lost in the rounding of the violation.
LEAST_WEIGHT = 1e-14
# Each call to HiGHS costs as much as several pivots.
_FIRST_BATCH = 5
# Each look at a vertex costs about as much as this share of a pivot for every row and column.
_BATCH_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Step:
    d: Vector
    lam: Vector
    y: Vector
    """λ/ρ, the problem's own multipliers."""
    rho: float


def solve_subproblem(
    simplex: Simplex, model: LinearModel, rho: float, gamma: float, parameters: Parameters
) -> Step:
    point = model.point
    # A violation that is only rounding, or within the simplex method's tolerance, must not lower ρ.
    reach = point.jacobian.absolute().dot(model.high - model.low)
    gamma += float((point.row_noise + TOLERANCE * reach).sum())
    exact = parameters.beta_phi == 1
    attainable = point.violation
    simplex.load(model, rho)
    first_pivot = simplex.pivots
    least_batch = max(_FIRST_BATCH, int(_BATCH_SHARE * (point.x.size + point.rows.size)))
    while True:
        used = simplex.pivots - first_pivot
        left = parameters.max_pivots - used
        d, lam, final = simplex.advance(left if exact else min(left, max(least_batch, used // 4)))
        if simplex.pivots - first_pivot >= parameters.max_pivots:
            break
        attainable = max(0.0, min(attainable, model.decrease_bound(lam, 0.0)))
        decrease = model.decrease(d, rho)
        r_phi = (decrease + gamma) / (max(0.0, model.decrease_bound(lam, rho)) + gamma)
        r_c = 1 - (max(0.0, model.complementarity(d, lam)) / (point.violation + gamma)) ** 0.5
        r_v = (model.decrease(d, 0.0) + gamma) / (attainable + gamma)
        if not (final or (decrease > 0 and r_phi >= parameters.beta_phi and r_c >= parameters.beta_v)):
            continue
        if r_v >= parameters.beta_v or rho <= LEAST_WEIGHT or _objective_is_negligible(model, rho, gamma):
            break
        rho *= parameters.theta_rho
        simplex.reweigh(rho)
    return Step(d, lam, lam / rho, _posterior_weight(model, d, rho, gamma, parameters.beta_l))


def _objective_is_negligible(model: LinearModel, rho: float, gamma: float) -> bool:
    """If so, a lower ρ cannot mend rv: the simplex method's tolerances are to blame."""
    return rho * dot(np.abs(model.point.gradient), model.high - model.low) <= gamma / 10


def _posterior_weight(model: LinearModel, d: Vector, rho: float, gamma: float, beta_l: float) -> float:
    """PSST."""
    allowance, rise = (1 - beta_l) * (model.decrease(d, 0.0) + gamma), dot(model.point.gradient, d)
    return max(LEAST_WEIGHT, allowance / rise) if 0 < allowance < rho * rise else rho
