import numpy as np
import pytest
from scipy.linalg import lapack

from pyomo_lop.linalg.backends import Dense, Multifrontal, Triangle
from pyomo_lop.linalg.choice import choose_factorisation


def test_an_overflowed_matrix_is_singular():
    factors = Multifrontal(Triangle(2, np.arange(2), np.arange(2)))
    assert factors.factorise(np.array([np.inf, 1.0])).singular
    assert factors.factorise(np.array([-2.0, 1.0])) == (1, False)


def test_an_overflow_inside_the_library_is_no_crash(monkeypatch):
    class Overflowing:
        def __init__(self, **settings):
            pass

        def factor(self, matrix):
            raise ValueError("non-finite 2x2 pivot block")

    monkeypatch.setattr("feral.Solver", Overflowing)
    assert Multifrontal(Triangle(2, np.arange(2), np.arange(2))).factorise(np.ones(2)).singular


@pytest.mark.skipif(not hasattr(lapack, "dsytrs"), reason="needs SciPy 1.15")
@pytest.mark.parametrize("negative", [0, 1, 200])
def test_a_full_matrix_goes_to_lapack_which_finds_its_inertia(negative):
    order, random = 400, np.random.default_rng(negative)
    basis = np.linalg.qr(random.normal(size=(order, order)))[0]
    matrix = basis * np.where(np.arange(order) < negative, -1, 1) * random.uniform(1, 2, order) @ basis.T
    rows, columns = np.tril_indices(order)
    factors = choose_factorisation(Triangle(order, rows, columns), "auto")
    assert isinstance(factors, Dense)
    assert factors.factorise(matrix[rows, columns]) == (negative, False)
    x = random.normal(size=order)
    assert factors.dot(x) == pytest.approx(matrix @ x)
    assert factors.solve(matrix @ x) == pytest.approx(x)
