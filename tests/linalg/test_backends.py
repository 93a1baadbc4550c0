import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import lapack

from pyomo_lop.linalg.backends import Dense, Multifrontal, Triangle
from pyomo_lop.linalg.choice import choose_factorisation
from pyomo_lop.linalg.leaves import WithoutLeaves, leaf_entries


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


def test_leaves_are_eliminated_whatever_their_sign():
    # Two leaves hang on row 4 and one on row 5. Rows 3 and 7 are each other's only neighbours, and stay.
    rows, columns = np.array([4, 4, 5, 5, 6, 6, 7]), np.array([0, 1, 2, 4, 4, 5, 3])
    triangle = Triangle(8, np.append(np.arange(8), rows), np.append(np.arange(8), columns))
    values = np.array([2.0, -3, 1, 1, 0, 0, 5, -1, 1, 2, 3, 1, 2, 1, 4])
    lower = sparse.coo_array((values, triangle[1:])).toarray()
    matrix, x = lower + np.tril(lower, -1).T, np.arange(1.0, 9)
    entries = leaf_entries(triangle)
    assert triangle.columns[entries].tolist() == [0, 1, 2]
    factors = WithoutLeaves(triangle, entries)
    assert factors.factorise(values) == ((np.linalg.eigvalsh(matrix) < 0).sum(), False)
    assert factors.dot(x) == pytest.approx(matrix @ x)
    assert factors.solve(matrix @ x) == pytest.approx(x)
    assert factors.factorise(np.append(0.0, values[1:])).singular


def test_a_cheap_control_leaves_a_balanced_diagonal(monkeypatch):
    given, factorise = [], Multifrontal.factorise
    monkeypatch.setattr(Multifrontal, "factorise", lambda self, v: given.append(v) or factorise(self, v))
    # A control, two states, and an equation in all three. The states are coupled, and so are no leaves.
    triangle = Triangle(4, np.array([0, 1, 2, 3, 2, 3, 3, 3]), np.array([0, 1, 2, 3, 1, 0, 1, 2]))
    factors = WithoutLeaves(triangle, leaf_entries(triangle))
    assert factors.factorise(np.array([1e-2, 1e-4, 1e-4, 0, 0, 1, 6, 5])) == (1, False)
    assert given[0] == pytest.approx([0.1, 0.1, -0.1, 0, 6, 5])


def test_pivoting_scales_each_matrix_afresh():
    """An earlier matrix's scaling can delay so many pivots that a factorisation takes 300 times as long."""
    n = 2000
    # The library scales by a matching for a dense row among diagonal ones of very different sizes.
    diagonal, half = np.arange(n + 1), np.arange(n // 2, n)
    triangle = Triangle(n + 1, np.append(diagonal, np.full(half.size, n)), np.append(diagonal, half))
    factors = Multifrontal(triangle)
    random = np.random.default_rng(0)
    values = np.concatenate([10 ** random.uniform(-5, 5, n), [0], random.normal(size=half.size)])
    for multiple in 1.0, 1.1, 1.2:
        assert factors.factorise(multiple * values) == (1, False)
    assert factors._solver.get().mc64_cache_hit_count == 0
