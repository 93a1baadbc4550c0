"""The relaxation method's own options. The defaults are the paper's."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_lop.options import ABOVE_ONE, FRACTION, POSITIVE, Range, option


@dataclass(frozen=True)
class Parameters:
    mu_init: float = option(0.1, "First barrier weight μ₀.", POSITIVE)
    mu_min: float = option(1e-15, "The barrier weight ε below which μ is no longer divided by η.", POSITIVE)
    rho0: float = option(1.0, "First penalty ρ₀ in the relaxation.", POSITIVE)
    rho_share: float = option(0.01, "The penalty is kept above σ‖s‖∞/max(1, ‖x‖); this is σ.", FRACTION)
    mu_divisor: float = option(10.0, "μ is divided by this η while it exceeds η·φ.", ABOVE_ONE)
    mu_share: float = option(1e-3, "A step aims at the barrier weight γ₀·φ; this is γ₀.", FRACTION)
    backtrack: float = option(0.5, "Factor δ by which a rejected step is shortened.", FRACTION)
    armijo: float = option(0.01, "Share τ of the predicted decrease that a step must achieve.", Range(0, 0.5))
    safeguards: bool = option(True, "`no` runs the published algorithm alone, which can end at a saddle.")
