"""FoNCO's own options. The defaults are the paper's, except for θρ, δmin and the pivot limit."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_lop.options import AT_LEAST_ONE, FRACTION, NON_NEGATIVE, POSITIVE, Range, option


@dataclass(frozen=True)
class Parameters:
    weight_init: float = option(1.0, "First weight ρ₀ of the objective against the violation.", POSITIVE)
    theta_rho: float = option(0.5, "Factor θρ by which DUST lowers that weight.", FRACTION)
    beta_phi: float = option(
        0.75,
        "Share βφ of the best decrease of the penalty model that ends a subproblem; 1 solves it exactly.",
        Range(0, 1, includes_high=True),
    )
    beta_v: float = option(0.3, "Share βv of the best decrease of the violation that a step needs.", FRACTION)
    beta_l: float = option(0.135, "Share βl of that decrease which PSST keeps from the objective.", FRACTION)
    slack_init: float = option(0.01, "First relaxation γ₀ of the three ratios.", POSITIVE)
    theta_gamma: float = option(0.7, "Factor θγ by which the relaxation falls in each iteration.", FRACTION)
    armijo: float = option(
        1e-4, "Share βα of the predicted decrease that a step must achieve.", Range(0, 0.5)
    )
    backtrack: float = option(0.5, "Factor θα by which a rejected step is shortened.", FRACTION)
    radius_init: float = option(1.0, "First trust radius δ₀.", POSITIVE)
    radius_min: float = option(1e-10, "Least trust radius δmin.", POSITIVE)
    radius_max: float = option(64.0, "Largest trust radius δmax, relative to max(1, |xⱼ|).", POSITIVE)
    shrink_below: float = option(
        0.3, "Ratio of actual to predicted decrease that halves the radius.", FRACTION
    )
    expand_above: float = option(
        0.75, "Ratio of actual to predicted decrease that doubles the radius.", FRACTION
    )
    max_pivots: int = option(10_000, "Most simplex pivots in one subproblem.", AT_LEAST_ONE)
    secant_memory: int = option(
        10, "Past gradients that refine a step; 0 takes the LP's steps alone.", NON_NEGATIVE
    )
