import numpy as np
import pytest

from pyomo_lop.options import Options
from pyomo_lop.router.stalls import StallDetector
from pyomo_lop.verdict.optimality import Assessment


@pytest.mark.parametrize(("error", "stalls"), [(1e-7, False), (1e-2, True)])
def test_a_slight_fall_of_the_objective_is_progress_only_beside_a_smaller_error(error, stalls):
    detector, empty = StallDetector(Options()), np.zeros(0)
    points = (Assessment(empty, empty, empty, 1 - 2e-8 * k, 0.0, 0.0, error, 0.0) for k in range(300))
    assert any(map(detector, points)) is stalls
