import numpy as np
import pytest

from pyomo_lop.linalg.equilibration import equilibrate


def test_rows_get_unit_length_whatever_their_units():
    random = np.random.default_rng(0)
    units, half = 10.0 ** random.uniform(-8, 8, 6), random.normal(size=(6, 6))
    matrix, triangle = (half + half.T) * np.outer(units, units), np.tril_indices(6)
    scales = equilibrate(*triangle, matrix[triangle], np.ones(6), 100)
    assert np.linalg.norm(matrix * np.outer(scales, scales), axis=1) == pytest.approx(np.ones(6))


def test_an_empty_row_keeps_its_scale_and_a_huge_one_stays_finite():
    diagonal = np.arange(3)
    scales = equilibrate(diagonal, diagonal, np.array([0.0, -16.0, 1e300]), np.array([3.0, 1.0, 1.0]), 1)
    assert scales[:2] == pytest.approx([3, 0.25]) and 0 < scales[2] < 1e-20
