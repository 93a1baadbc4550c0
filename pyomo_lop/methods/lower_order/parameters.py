"""The options of CDLOP and UDLOP."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_lop.options import ABOVE_ONE, AT_LEAST_ONE, FRACTION, NON_NEGATIVE, POSITIVE, option


@dataclass(frozen=True)
class Parameters:
    rho0: float = option(1e6, "The first penalty parameter ρ.", POSITIVE)
    rho_factor: float = option(10.0, "ρ grows by this factor after each subproblem.", ABOVE_ONE)
    rho_max: float = option(1e16, "The method gives up beyond this ρ.", POSITIVE)
    subproblem_tol: float = option(
        0.1, "ν: a subproblem ends once no penalty equation is off by more than ν/ρ.", NON_NEGATIVE
    )
    subproblem_max_iter: int = option(30, "Gauss-Newton iterations for one ρ.", AT_LEAST_ONE)
    radius0: float = option(1.0, "Δ₀: the first trust radius, relative to the size of the start.", POSITIVE)
    radius_min: float = option(1e-8, "Δmin: the least trust radius after a successful step.", POSITIVE)
    cauchy_fraction: float = option(
        0.1, "β₁: the share of the Cauchy step's predicted decrease that a step must have.", FRACTION
    )
    accept_ratio: float = option(
        0.25, "β₂: the share of its predicted decrease that a step must achieve.", FRACTION
    )
    proximal_perturbation: float = option(
        0.0, "λ₀: the first proximal weight. It rises by itself at a local minimum.", NON_NEGATIVE
    )
    newton_finish: bool = option(True, "Try active-set Newton steps once the active set has settled.")
