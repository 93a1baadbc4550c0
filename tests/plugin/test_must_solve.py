"""Models from reports about Pyomo with other solvers, each with its known answer."""

from __future__ import annotations

import math
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from plugin_support import (
    HS071_SOLUTION,
    hs071,
    near,
    solve_optimally,
    values,
    with_both_evaluators,
    with_suffixes,
)

pytestmark = with_both_evaluators


def test_step_into_undefined_region_is_shortened(evaluator):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=10)
    m.cost = pyo.Objective(expr=m.x - pyo.log(m.x))
    solve_optimally(m, evaluator=evaluator)
    assert m.x.value == near(1)


def test_fractional_power_from_its_bound(evaluator):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None), initialize=0)
    m.cost = pyo.Objective(expr=m.x**1.5 + m.x)
    solve_optimally(m, evaluator=evaluator)
    assert 0 <= m.x.value < 1e-7


def test_cobb_douglas_without_starting_values(evaluator):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals)
    m.utility = pyo.Objective(expr=m.x**0.3 * m.y**0.6, sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=m.x + m.y <= 1)
    solve_optimally(m, evaluator=evaluator)
    assert values(m.x, m.y) == near([1 / 3, 2 / 3])


def test_duals_of_a_maximised_linear_program(evaluator):
    m = with_suffixes(pyo.ConcreteModel())
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.profit = pyo.Objective(expr=3 * m.x + 5 * m.y, sense=pyo.maximize)
    m.plant = pyo.Constraint(
        range(3), rule=lambda m, i: (m.x <= 4, 2 * m.y <= 12, 3 * m.x + 2 * m.y <= 18)[i]
    )
    solve_optimally(m, evaluator=evaluator)
    assert [m.dual[m.plant[i]] for i in range(3)] == near([0, 1.5, 1])


def test_more_equations_than_variables(evaluator):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.rows = pyo.Constraint(range(3), rule=lambda m, i: (m.x + m.y == 2, m.x * m.y == 1, m.x - m.y == 0)[i])
    solve_optimally(m, evaluator=evaluator)
    assert values(m.x, m.y) == near([1, 1])


@pytest.mark.parametrize("start", [None, 1.0])
def test_optimum_without_multipliers(evaluator, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.cost = pyo.Objective(expr=m.x)
    m.square = pyo.Constraint(expr=m.x**2 == 0)
    solve_optimally(m, evaluator=evaluator)
    # A violation of 1e-8 allows |x| = 1e-4.
    assert m.x.value == near(0, 1e-4)


def test_all_variables_fixed(evaluator):
    m = hs071()
    m.sphere.deactivate()
    m.x.fix(3)
    assert solve_optimally(m, evaluator=evaluator).objective == 84
    assert values(m.x) == [3, 3, 3, 3]


def test_empty_model(evaluator):
    assert solve_optimally(pyo.ConcreteModel(), evaluator=evaluator).iterations == 0


def test_no_constraints(evaluator):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    solve_optimally(m, evaluator=evaluator)
    assert values(m.x, m.y) == near([1, 1])


def test_constant_objective(evaluator):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=7)
    m.root = pyo.Constraint(expr=m.x**2 == 2)
    assert solve_optimally(m, evaluator=evaluator).objective == 7
    assert m.x.value == near(math.sqrt(2))


def test_block_as_the_model(evaluator):
    m = pyo.ConcreteModel()
    m.shared = pyo.Var()
    m.elsewhere = pyo.Constraint(expr=m.shared == 100)
    m.unit = pyo.Block([1, 2])
    block = m.unit[2]
    block.x = pyo.Var()
    block.cost = pyo.Objective(expr=(block.x - 3) ** 2 + m.shared**2)
    block.link = pyo.Constraint(expr=block.x == m.shared + 1)
    solve_optimally(block, evaluator=evaluator)
    assert values(block.x, m.shared) == near([2, 1])


def test_references_do_not_repeat_components(evaluator):
    m = hs071()
    m.again, m.cost_again = pyo.Reference(m.sphere), pyo.Reference(m.cost)
    assert solve_optimally(m, evaluator=evaluator).duals.size == 2
    assert values(m.x) == near(HS071_SOLUTION)


def test_units(evaluator):
    pytest.importorskip("pint")
    u = pyo.units
    m = pyo.ConcreteModel()
    m.side = pyo.Var(units=u.m, bounds=(10 * u.cm, None), initialize=1)
    m.area = pyo.Param(units=u.cm**2, initialize=40_000, mutable=True)
    m.cost = pyo.Objective(expr=m.side / u.m)
    m.cover = pyo.Constraint(expr=m.side**2 >= u.convert(m.area, u.m**2))
    solve_optimally(m, evaluator=evaluator)
    assert m.side.value == near(2)


def test_expression_components(evaluator):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.square = pyo.Expression(expr=m.x**2 + m.y**2)
    m.shifted = pyo.Expression(expr=m.square + 2 * m.x + 1)
    m.cost = pyo.Objective(expr=m.shifted)
    m.disc = pyo.Constraint(expr=4 * m.square <= 1)
    solve_optimally(m, evaluator=evaluator)
    assert values(m.x, m.y) == near([-0.5, 0])


def test_sum_of_100_000_terms(evaluator):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=pyo.quicksum((m.x - k / 1e5) ** 2 for k in range(100_000)))
    solve_optimally(m, evaluator=evaluator)
    assert m.x.value == near(0.499995)


@pytest.mark.parametrize("solver", ["iplop", "iplop_persistent"])
def test_expression_nested_5000_deep(evaluator, solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.target = pyo.Param(initialize=3, mutable=True)
    root = m.x
    for _ in range(2500):
        root = pyo.sqrt(m.x + root)
    m.fixed_point = pyo.Constraint(expr=root == m.target)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m, options={"evaluator": evaluator}))
    assert m.x.value == near(6)


def test_scaling_factors_on_sub_blocks_leave_results_in_the_users_units(evaluator):
    m = with_suffixes(pyo.ConcreteModel())
    m.unit = unit = pyo.Block()
    unit.pressure = pyo.Var(initialize=2e6, bounds=(0, None))
    unit.flow = pyo.Var(initialize=2e-3, bounds=(0, None))
    unit.power = pyo.Constraint(expr=unit.pressure * unit.flow >= 1e3)
    m.cost = pyo.Objective(expr=1e-6 * unit.pressure + 1e3 * unit.flow)
    unit.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    unit.scaling_factor.update([(unit.pressure, 1e-6), (unit.flow, 1e3), (unit.power, 1e-3)])
    solve_optimally(m, evaluator=evaluator)
    assert [*values(unit.pressure, unit.flow), m.dual[unit.power]] == pytest.approx(
        [1e6, 1e-3, 1e-3], rel=1e-6
    )


def test_threads_solve_separate_models(evaluator):
    def shifted_root(k):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(20), bounds=(0, None), initialize=1)
        m.cost = pyo.Objective(expr=sum(m.x.values()))
        m.squares = pyo.Constraint(range(20), rule=lambda m, i: m.x[i] ** 2 >= k + i)
        solve_optimally(m, evaluator=evaluator)
        return values(m.x)

    with ThreadPoolExecutor(4) as pool:
        for k, found in enumerate(pool.map(shifted_root, range(1, 17)), 1):
            assert found == near([math.sqrt(k + i) for i in range(20)])


# The leading fields of the two structures of AMPL's funcadd.h.
_LIBRARY = """
typedef struct { int n, nr; int *at; double *ra; const char **sa; double *derivs, *hes; } arglist;
typedef struct Exports Exports;
typedef void Add(const char *, double (*)(arglist *), int, int, void *, Exports *);
struct Exports { void *errors; Add *add; };
static double bowl(arglist *call) {
    double shift = call->ra[0] - CENTRE;
    if (call->derivs) call->derivs[0] = 2 * shift;
    if (call->hes) call->hes[0] = 2;
    return shift * shift;
}
void funcadd_ASL(Exports *exports) { exports->add("bowl", bowl, 0, 1, 0, exports); }
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_two_external_libraries_with_the_same_function_name(evaluator, tmp_path: Path):
    (tmp_path / "bowl.c").write_text(_LIBRARY)
    models = {}
    for centre in 2, 5:
        library = str(tmp_path / f"bowl{centre}.so")
        command = ["cc", "-shared", "-fPIC", f"-DCENTRE={centre}", "-o", library, str(tmp_path / "bowl.c")]
        subprocess.run(command, check=True)
        models[centre] = m = pyo.ConcreteModel()
        m.x = pyo.Var()
        m.bowl = pyo.ExternalFunction(library=library, function="bowl")
        m.cost = pyo.Objective(expr=m.bowl(m.x))
    for centre in 2, 5, 2:
        models[centre].x.value = 0
        solve_optimally(models[centre], evaluator=evaluator)
        assert models[centre].x.value == near(centre)
