"""What every part of the test of a point shares."""

from __future__ import annotations

import numpy as np

from pyomo_lop.arrays import EPSILON, Vector

ROUNDING = 50 * EPSILON
"""No point can do better than this share of a sum's terms."""
HIDDEN_ROUNDING = 1e-12
"""The same for terms that cancel inside a function. They are only estimated, and may have lost digits."""
# Only this share of a large size counts, or diverging iterates would pass every relative test.
CREDIT = 1e-3
TINY = 1e-300


def credited(size: Vector, unit: Vector) -> Vector:
    """All of a size up to the user's unit, and beyond that the unit or a thousandth of the size.

    So in whatever units a model is written, a test is never looser than a relative one, and never more than a
    thousand times stricter. In good units it is the absolute test that users expect.
    """
    return np.minimum(size, np.maximum(unit, CREDIT * size))
