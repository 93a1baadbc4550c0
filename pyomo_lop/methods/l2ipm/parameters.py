"""The ℓ₂-penalty method's own options. Its paper gives their ranges, but few values."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_lop.options import ABOVE_ONE, FRACTION, POSITIVE, Range, option
from pyomo_lop.problem.start import BOUND_PUSH


@dataclass(frozen=True)
class Parameters:
    variant: str = option(
        "slack",
        "`quasi_feasible` keeps an inequality strictly satisfied from the first iterate that satisfies it.",
        ("slack", "quasi_feasible"),
    )
    corrections: bool = option(True, "`no` takes plain steps only, which converge linearly.")
    mu_init: float = option(0.1, "First barrier weight μ₀.", POSITIVE)
    gamma: float = option(0.2, "Factor by which the barrier weight falls, at least.", FRACTION)
    r0: float = option(10.0, "First and least penalty r₀.", POSITIVE)
    penalty_factor: float = option(2.0, "Factor χ by which the penalty is raised.", ABOVE_ONE)
    penalty_margin: float = option(2.0, "The penalty is too small while r < η‖y‖; this is η.", ABOVE_ONE)
    short_step: float = option(1.0, "First length π₀ below which a step may raise the penalty.", POSITIVE)
    short_step_factor: float = option(0.9, "Factor ς by which π falls when it does.", FRACTION)
    centred_min: float = option(0.01, "Least gap times multiplier, over μ, for that rise: κ₁.", FRACTION)
    centred_max: float = option(100.0, "Largest gap times multiplier, over μ, for that rise: κ₂.", ABOVE_ONE)
    correction_size: float = option(100.0, "Factor κ̄ in the bound on the size of a correction.", POSITIVE)
    correction_power: float = option(0.5, "Exponent ϑ in the bound on the size of a correction.", FRACTION)
    correction_descent: float = option(
        0.1, "Share ν of its curvature by which a corrected step must descend.", FRACTION
    )
    gamma_min: float = option(0.01, "A multiplier keeps at least this fraction θ in one step.", FRACTION)
    gamma_max: float = option(1e10, "Largest ratio γ of a multiplier to its barrier estimate.", ABOVE_ONE)
    armijo: float = option(1e-4, "Share σ of the predicted decrease that a step must achieve.", Range(0, 0.5))
    backtrack: float = option(0.5, "Factor β by which a rejected step is shortened.", FRACTION)
    bound_push: float = option(BOUND_PUSH, "Relative distance of the start from its bounds.", POSITIVE)
