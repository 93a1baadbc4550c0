"""Time, Ctrl-C and memory end a solve with a status, wherever it is. The clock here is a mock."""

import itertools
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from core_support import build, solve, values, write

import models
import pyomo_lop
from models.scalable.cops import torsion
from pyomo_lop import Status
from pyomo_lop.expressions.tape.evaluator import NumpyEvaluator
from pyomo_lop.expressions.tape.hessian import Hessian
from pyomo_lop.linalg.backends import Multifrontal

COSTLY = [
    (Multifrontal, "factorise"),
    *((NumpyEvaluator, f"_compute_{what}") for what in ("values", "derivatives", "hessian")),
]


@pytest.fixture
def work(monkeypatch):
    """The evaluations and factorisations so far. Each takes a second, and nothing else takes any time."""
    done, now = [], time.perf_counter() + 0.5

    def counted(function):
        return lambda *arguments: (done.append(function), function(*arguments))[1]

    for owner, name in COSTLY:
        monkeypatch.setattr(owner, name, counted(getattr(owner, name)))
    monkeypatch.setattr(time, "perf_counter", lambda: now + len(done))
    monkeypatch.setattr("pyomo_lop.solve.Ledger", lambda report: pyomo_lop.driver.Ledger(report, started=now))
    return done


@pytest.mark.parametrize(
    ("name", "method"),
    [("hs071", "auto"), ("hs071", "fonco"), ("hs006", "l2ipm"), ("gauvin", "auto"), ("josephy", "auto")],
)
def test_the_time_limit_holds_at_every_moment(name, method, work, tmp_path):
    model = models.CASES[name].build()
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    path = write(model, tmp_path)
    for limit in itertools.count(0, 3):
        work.clear()
        result = pyomo_lop.solve_nl(path, method=method, time_limit=limit + 0.5, evaluator="numpy")
        if result.status is Status.OPTIMAL:
            break
        assert result.status is Status.TIME_LIMIT and np.isfinite(result.x).all()
        assert np.isfinite(result.objective) or not result.history
        # One was under way. The others assess the point that is returned.
        assert len(work) <= limit + 1 + 4
    assert limit > 6


@pytest.mark.parametrize("name", ["hs071", "hs100"])
def test_a_factorisation_that_would_overrun_is_not_begun(name, monkeypatch):
    done, now, factorise = [], time.perf_counter(), Multifrontal.factorise
    monkeypatch.setattr(Multifrontal, "factorise", lambda *given: (done.append(1), factorise(*given))[1])
    monkeypatch.setattr(time, "perf_counter", lambda: now + 100 * len(done))
    monkeypatch.setattr("pyomo_lop.solve.Ledger", lambda report: pyomo_lop.driver.Ledger(report, started=now))
    result = solve(models.CASES[name].build(), time_limit=450)
    assert result.status is Status.TIME_LIMIT and result.seconds == pytest.approx(400)
    assert result.iterations > 0 and len(result.attempts) == 1


def test_a_first_factorisation_is_judged_by_its_predicted_operations(monkeypatch):
    monkeypatch.setattr("pyomo_lop.linalg.choice._TOP_SPEED", 1.0)
    monkeypatch.setattr(Multifrontal, "factorise", raising(AssertionError, []))
    assert solve(torsion(140), time_limit=1000).status is Status.TIME_LIMIT


def test_a_limit_does_not_outlive_its_solve(work, tmp_path):
    problem = pyomo_lop.nl.make_problem(pyomo_lop.nl.read_nl(path := write(build([1], abs), tmp_path)))
    assert pyomo_lop.solve_nl(path, time_limit=0, evaluator="numpy").status is Status.TIME_LIMIT
    assert problem.functions.values(np.array([-2.0]))[0] == 2


def raising(error, calls):
    def function(*arguments):
        calls.append(arguments)
        raise error

    return function


def test_ctrl_c_does_not_repeat_the_set_up(monkeypatch):
    monkeypatch.setattr("pyomo_lop.driver.OptimalityTest", raising(KeyboardInterrupt, calls := []))
    assert solve(models.CASES["hs071"].build()).status is Status.INTERRUPTED and len(calls) == 1


def test_running_out_of_memory_names_the_densest_term(monkeypatch):
    monkeypatch.setattr(Hessian, "__init__", raising(MemoryError, []))
    m = build(
        [1.0] * 40, lambda *x: (x[0] - x[1]) ** 2, lambda *x: x[0] ** 2 <= 4, lambda *x: sum(x) ** 2 <= 1
    )
    result = pyo.SolverFactory("iplop").solve(m, options={"evaluator": "numpy"}).iplop
    assert result.status is Status.FAILURE and values(m) == [1.0] * 40
    assert "Out of memory" in result.message and "c[1], which couples up to 40 variables" in result.message
    assert solve(m, evaluator="numpy", hessian_approximation="limited-memory").status is Status.OPTIMAL
