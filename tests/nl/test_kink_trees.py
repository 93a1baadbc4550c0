import pytest
from core_support import build, write

from pyomo_lop import nl
from pyomo_lop.expressions.kinks import Kinks


@pytest.mark.parametrize(("exponent", "kinks"), [(0.5, 2), (1.5, 2), (2, 1), (7 / 3, 1)])
def test_a_high_power_of_abs_is_no_kink(tmp_path, exponent, kinks):
    m = build([1, 1], lambda a, b: abs(a * b - 3) ** exponent + 2 ** abs(b))
    assert Kinks(nl.read_nl(write(m, tmp_path)), ()).signs.size == kinks
