import numpy as np
import pytest
from core_support import build, solve, values

import models
from pyomo_lop import Status

METHODS = ["auto", "l2ipm", "iprm"]


@pytest.mark.parametrize("method", METHODS)
def test_a_weakly_active_bound_holds_exactly(method):
    assert solve(m := build([1], lambda x: x**2, bounds=(0, None)), method=method).status is Status.OPTIMAL
    assert values(m) == [0]


@pytest.mark.parametrize("method", METHODS)
def test_an_active_bound_holds_exactly_and_the_others_have_no_multiplier(method):
    result = solve(models.CASES["hs071"].build(), method=method)
    assert np.count_nonzero(result.x == 1) == np.count_nonzero(result.z_lower) == 1
    assert not result.z_upper.any()


@pytest.mark.parametrize("method", METHODS)
def test_an_inactive_row_has_a_dual_of_exactly_zero(method):
    m = build(
        [0, 0], lambda a, b: (a - 2) ** 2 + (b - 2) ** 2, lambda a, b: a + b <= 2, lambda a, b: a - b <= 1
    )
    assert solve(m, method=method).duals.tolist() == [pytest.approx(-2, rel=1e-13), 0]


def test_dependent_active_rows_keep_multipliers_of_the_right_sign():
    rows = lambda a, b: a + b >= 2, lambda a, b: 2 * a + 2 * b >= 4, lambda a, b: a >= 1
    result = solve(m := build([3, 3], lambda a, b: a**2 + b**2, *rows))
    assert values(m) == pytest.approx([1, 1], rel=1e-12) and (result.duals >= 0).all()
