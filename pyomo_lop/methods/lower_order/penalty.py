"""The differentiable lower-order penalty equations.

With q = 1 + 1/p, the condition 0 ≤ H ⊥ F ≥ 0 becomes

    G = H·F + ρ·([−H]₊^q + [−F]₊^q) = 0.

Every solution is a root. The other roots have −F = (H/ρ)ᵖ or −H = (F/ρ)ᵖ, so they lie within O(ρ⁻ᵖ) of
one. CDLOP keeps H ≥ 0, so there the first penalty is zero. Between two limits, with A = H − low, B = high − H
and t = A/(A + B),

    G = A·B/(A + B)·F + ρ·([−A]₊^q + (1 − t)·[−F]₊^q − t·[F]₊^q − [−B]₊^q),

which is as smooth, and tends to the one-sided equation as either limit recedes. An equation is G = ρ·F.
"""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import Vector
from pyomo_lop.methods.complementarity.newton_system import Equations


def penalty_equations(above: Vector, below: Vector, f: Vector, rho: float, p: float) -> Equations:
    """`above` is A and `below` is B. Either may be infinite."""
    has_low, has_high = np.isfinite(above), np.isfinite(below)
    a, b = np.where(has_low, above, 0.0), np.where(has_high, below, 0.0)
    t_slope = np.divide(1.0, a + b, out=np.zeros(f.size), where=has_low & has_high)
    t = np.where(has_low, a * t_slope, 1.0)
    distance = np.where(has_low, a * (1 - t), b)

    def power(violation: Vector) -> tuple[Vector, Vector]:
        """ρ·[v]₊^q and its derivative."""
        violation = np.maximum(violation, 0.0)
        root = rho * violation ** (1 / p)
        return violation * root, (1 + 1 / p) * root

    (under, under_slope), (over, over_slope) = power(-a), power(-b)
    size, size_slope = power(np.abs(f))
    share = np.where(f < 0, 1 - t, -t)
    values = distance * f + under - over + share * size
    by_h = np.where(has_low, 1 - 2 * t, -1.0) * f - under_slope - over_slope - t_slope * size
    by_f = distance + share * np.sign(f) * size_slope
    limited = has_low | has_high
    return Equations(np.where(limited, values, rho * f), by_h * limited, np.where(limited, by_f, rho))
