"""IPLOP's own options."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_lop.options import ABOVE_ONE, FRACTION, POSITIVE, Range, option
from pyomo_lop.problem.start import BOUND_PUSH


@dataclass(frozen=True)
class Parameters:
    rho0: float = option(1e3, "First penalty ρ on the inequalities.", POSITIVE)
    r0: float = option(
        1e8,
        "First penalty r on the equations. It grows with their number and their first violation.",
        POSITIVE,
    )
    nu: float = option(10.0, "Factor ν by which a penalty is raised.", ABOVE_ONE)
    mu_init: float = option(1.0, "First barrier weight τ = μᵖ.", POSITIVE)
    gamma: float = option(0.1, "Factor γ by which the barrier weight falls, at least.", FRACTION)
    gamma_min: float = option(
        0.5, "Fraction γmin that a multiplier keeps when its step is cut off.", FRACTION
    )
    gamma_max: float = option(1e10, "Largest ratio γmax of a multiplier to its barrier estimate.", ABOVE_ONE)
    gamma1: float = option(
        0.9, "Largest share γ₁ of the penalty's slope that a multiplier stands for.", FRACTION
    )
    tau1: float = option(1e-8, "Armijo constant τ₁.", Range(0, 0.5))
    rho_bar1: float = option(0.5, "Backtracking factor ρ̄₁ after too little decrease.", FRACTION)
    rho_bar2: float = option(0.25, "Backtracking factor ρ̄₂ after an undefined trial point.", FRACTION)
    use_filter: bool = option(True, "Also accept the trial points that a filter accepts.")
    bound_push: float = option(BOUND_PUSH, "Relative distance of the start from its bounds.", POSITIVE)
