import numpy as np
import pytest

from pyomo_lop.arrays import Pattern


@pytest.mark.parametrize(
    ("shape", "density"),
    [((0, 3), 1.0), ((3, 2), 0.0), ((5, 4), 1.0), ((20, 4), 0.2), ((3000, 4), 0.5), ((100, 100), 0.9)],
)
def test_row_maxima_are_those_of_the_dense_matrix(shape, density):
    random = np.random.default_rng(0)
    matrix = random.standard_normal(shape) * (random.random(shape) < density)
    rows, columns = matrix.nonzero()
    maxima = Pattern(rows, columns, shape).row_maxima(matrix[rows, columns])
    assert maxima.tolist() == np.abs(matrix).max(axis=1).tolist()
