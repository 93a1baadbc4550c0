import numpy as np

from pyomo_lop.linalg.backends import Multifrontal, Triangle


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
