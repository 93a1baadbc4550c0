"""The continuous cases of Pyomo's own solver tests, run on our solvers."""

from __future__ import annotations

import inspect
import unittest

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt.base.solvers import LegacySolverFactory

import pyomo_lop  # noqa: F401

pytest.importorskip("parameterized")
suite = pytest.importorskip("pyomo.contrib.solver.tests.solvers.test_solvers")

NOT_APPLICABLE = {
    "test_domain_with_integers": "integer variables",
    "test_with_gdp": "integer variables",
    "test_node_limit": "branch and bound",
    "test_sos": "SOS constraints",
    "test_presolve_with_zero_coef": "the writer's presolve, which is never used",
}


def cases():
    """Pyomo expands each test into one method for each of its solvers, which wraps the original."""
    originals = {}
    for group in suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface:
        for name, method in vars(group).items():
            if name.startswith("test") and method is not None:
                original = inspect.unwrap(getattr(method, "place_as", method))
                originals[f"{group.__name__}.{original.__name__}"] = group, original
    return [pytest.param(*case, id=name) for name, case in originals.items()]


@pytest.mark.parametrize("name", ["iplop", "iplop_persistent"])
@pytest.mark.parametrize(("group", "test"), cases())
def test_case_of_pyomo(name, group, test, monkeypatch):
    if test.__name__ in NOT_APPLICABLE:
        pytest.skip(f"not applicable: {NOT_APPLICABLE[test.__name__]}")
    solver = SolverFactory.get_class(name)
    # The suite asks only these solvers for duals, and allows only Ipopt a local verdict of infeasibility.
    monkeypatch.setattr(suite, "dual_solvers", [(name, solver)], raising=False)
    monkeypatch.setattr(suite, "Ipopt", solver)
    monkeypatch.setitem(LegacySolverFactory._cls, f"{name}_v2", pyo.SolverFactory.get_class(name))
    arguments = (name, solver, None)[: len(inspect.signature(test).parameters) - 1]
    try:
        test(group(), *arguments)
    except unittest.SkipTest as reason:
        pytest.skip(str(reason))
