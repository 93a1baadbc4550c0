import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pyomo.environ as pyo
import pytest

from models import CASES
from pyomo_lop import InputError, Status, multistart


@pytest.fixture
def search():
    with ThreadPoolExecutor(1) as executor:
        yield partial(multistart, executor=executor)


def two_wells(sense=pyo.minimize):
    """The derivative is 12(x + 2)x(x − 1): −32 at x = −2, and −5 at x = 1, where the start leads."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3), initialize=1.2)
    m.cost = pyo.Objective(expr=int(sense) * (3 * m.x**4 + 4 * m.x**3 - 12 * m.x**2), sense=sense)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_best_minimum_comes_first_and_is_loaded(search, sense):
    m = two_wells(sense)
    found = search(m, 9)
    assert [int(sense) * each.objective for each in found.solutions] == pytest.approx([-32, -5])
    assert found.outcomes[0].values["x"] == pytest.approx(1)
    assert (m.x.value, sum(found.hits)) == (pytest.approx(-2), 9)


def test_both_equilibria_are_found_on_local_processes():
    found = multistart(CASES["kojima_shindo"].build(), 16, workers=1)
    points = sorted([each.values[f"x[{i}]"] for i in range(1, 5)] for each in found.solutions)
    assert points == [pytest.approx(x, abs=1e-4) for x in ([1, 0, 3, 0], [math.sqrt(6) / 2, 0, 0, 0.5])]
    # Only the conditions say that x ≥ 0.
    assert all(0 < value < 10 for outcome in found.outcomes for value in outcome.case.values())


def test_starts_are_a_seeded_latin_hypercube_of_the_free_variables(search):
    m = two_wells()
    m.y, m.fixed = pyo.Var(initialize=5), pyo.Var(initialize=2)
    m.fixed.fix()
    m.tie = pyo.Constraint(expr=m.y == m.fixed * m.x)

    def starts(seed):
        return [each.case for each in search(m, 7, seed=seed, radius=0.6, load_solutions=False).outcomes[1:]]

    drawn = starts(seed=3)
    assert drawn == starts(seed=3) != starts(seed=4)
    assert sorted(math.floor(start["x"]) for start in drawn) == list(range(-3, 3))
    assert sorted(math.floor(start["y"]) for start in drawn) == list(range(2, 8))
    assert drawn[0].keys() == {"x", "y"} and (m.x.value, m.y.value) == (1.2, 5)


def test_without_a_solution_the_model_is_left_alone(search):
    m = two_wells()
    m.y = pyo.Var(bounds=(0, 1))
    m.y.fix(2, skip_validation=True)
    m.tie = pyo.Constraint(expr=m.x <= m.y)
    found = search(m, 2)
    assert (found.best, m.x.value) == (None, 1.2)
    assert [outcome.status for outcome in found.outcomes] == [Status.INFEASIBLE] * 2


def test_one_start_is_a_plain_solve(search):
    assert search(two_wells(), 1).best.objective == pytest.approx(-5)


@pytest.mark.parametrize(
    "keyword", [{"starts": 0}, {"seed": -1}, {"radius": math.inf}, {"distinct": "small"}]
)
def test_bad_keywords_are_named(keyword):
    with pytest.raises(InputError, match=next(iter(keyword))):
        multistart(two_wells(), **keyword)


def test_a_model_that_cannot_be_solved_is_refused_at_once():
    m = two_wells()
    m.x.domain = pyo.Integers
    with pytest.raises(InputError, match="x"):
        multistart(m)
