"""Rows that only bound a variable are solved as bounds, and keep their duals."""

import pyomo.environ as pyo
import pytest

import pyomo_lop


def solved(m, **options):
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return pyo.SolverFactory("iplop").solve(m, options=options).iplop


@pytest.mark.parametrize("method", ["iplop", "l2ipm", "iprm", "fonco"])
def test_the_dual_goes_to_the_tightest_row(method):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var()
    m.cost = pyo.Objective(expr=m.x**2 + (m.y - 5) ** 2)
    m.loose, m.tight = pyo.Constraint(expr=m.x >= 1), pyo.Constraint(expr=-2 * m.x <= -6)
    m.band = pyo.Constraint(expr=(-4, 4 * m.y, 8))
    solved(m, method=method)
    assert [m.x.value, m.y.value] == pytest.approx([3, 2])
    assert [m.dual[m.loose], m.dual[m.tight], m.dual[m.band]] == pytest.approx([0, -3, -1.5], abs=1e-6)
    assert m.rc[m.x] == pytest.approx(0, abs=1e-6)


def test_two_rows_that_fix_a_variable():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=m.x**2 + (m.y - m.x) ** 2)
    m.above, m.below = pyo.Constraint(expr=m.x >= 2), pyo.Constraint(expr=m.x <= 2)
    solved(m)
    assert [m.x.value, m.y.value, m.dual[m.above] + m.dual[m.below]] == pytest.approx([2, 2, 4])


def test_such_a_row_holds_at_every_iterate():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-5)
    m.cost = pyo.Objective(expr=(m.x + 1) ** 2)
    m.floor = pyo.Constraint(expr=m.x >= 1)
    assert max(step.infeasibility for step in solved(m).history) == 0


def test_rows_that_cross_are_both_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=m.x**2)
    m.above, m.below = pyo.Constraint(expr=m.x >= 3), pyo.Constraint(expr=m.x <= 2)
    result = solved(m)
    assert result.status is pyomo_lop.Status.INFEASIBLE
    assert "above" in result.message and "below" in result.message
