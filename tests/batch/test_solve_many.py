import gc
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from batch_support import nearest, solutions, troubled

from models import CASES
from pyomo_lop import InputError, Status, solve_many
from pyomo_lop.batch.outcome import by_name


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_outcomes_keep_their_order_and_no_trouble_loses_another_case(caplog):
    cases = ["slow", 2.0, "die", 3.0, "raise", "exit", 4.0]
    outcomes = solve_many(troubled, iter(cases), workers=2)
    assert [outcome.case for outcome in outcomes] == cases
    assert solutions(outcomes) == [9, 2, None, 3, None, None, 4]
    assert (outcomes[2].status, outcomes[2].result) == (Status.FAILURE, None)
    assert "exit code 3" in outcomes[2].message
    assert "no such scenario" in outcomes[4].message and "in troubled" in outcomes[4].traceback
    assert "3 of 7 cases ended in an error. Case 2" in caplog.text


def test_a_broken_process_pool_loses_only_the_fatal_case(caplog):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        outcomes = solve_many(troubled, [2.0, 3.0, "die"], executor=executor, workers=1)
        assert solutions(outcomes) == [2, 3, None]
        assert solutions(solve_many(troubled, [4.0], executor=executor)) == [4]
    assert "run on local processes" in caplog.text


def test_cases_set_parameters_and_variables_of_a_copy(threads):
    m = nearest()
    m.weight = pyo.Param(["a", "b"], initialize=0.0, mutable=True)
    m.offset = pyo.Var([1], initialize=0.0)
    m.offset.fix()
    m.cost = (m.x - m.target - m.weight["a"] - 2 * m.weight["b"] - m.offset[1]) ** 2
    cases = [{"target": 2}, {"weight[a]": 3}, {"weight": {"a": 2, "b": 1}}, {"offset[1]": 5}, {}]
    assert solutions(solve_many(m, cases, executor=threads)) == [2, 3, 4, 5, 1]
    assert (m.x.value, m.target.value, m.offset[1].value) == (0, 0, 0)


@pytest.mark.parametrize(
    ("case", "advice"),
    [
        ({"tagret": 1}, "no Param or Var named 'tagret'"),
        ({"floor": 1}, "no Param or Var named 'floor'"),
        ({"constant": 1}, "mutable=True"),
        ({"indexed": 1}, "dictionary from indices"),
        ({"target": float("nan")}, "target"),
        (3.0, "dictionary from names"),
    ],
)
def test_a_bad_case_fails_alone(threads, case, advice):
    m = nearest()
    m.constant, m.indexed = pyo.Param(initialize=1), pyo.Param([1], initialize=1, mutable=True)
    bad, good = solve_many(m, [case, {}], executor=threads)
    assert advice in bad.message and good.solved
    with pytest.raises(InputError, match="no point to load"):
        bad.load(m)


def test_an_outcome_loads_values_and_suffixes(threads):
    m = nearest()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    (outcome,) = solve_many(m, [{"target": -2}], executor=threads)
    outcome.load(m)
    assert (m.x.value, m.dual[m.floor], outcome.objective) == pytest.approx((1, 6, 9), abs=1e-6)
    with pytest.raises(InputError, match="no variable x"):
        outcome.load(pyo.ConcreteModel())


@pytest.mark.parametrize("name", ["bryson_denham", "mathiesen", "gauvin"])
def test_discretised_complementarity_and_solved_models_travel(threads, name):
    case = CASES[name]
    pyo.SolverFactory("iplop").solve(used := case.build())
    (outcome,) = solve_many(used, [{}], executor=threads)
    outcome.load(fresh := case.build())
    case.check(fresh)


def test_a_block_keeps_its_model_in_the_worker(threads):
    m = pyo.ConcreteModel()
    m.y, m.inner = pyo.Var(), nearest()
    m.inner.tie = pyo.Constraint(expr=m.y == 2 * m.inner.x)
    collect = {"callback": lambda progress: progress.iteration == 0 and gc.collect() < 0}
    (outcome,) = solve_many(m.inner, [{}], options=collect, executor=threads)
    assert outcome.values == pytest.approx({"y": 2, "inner.x": 1})


def test_options_reach_the_solver(threads):
    (outcome,) = solve_many(nearest, [5.0], options={"max_iter": 0}, executor=threads)
    assert (outcome.status, outcome.solved, outcome.result.iterations) == (Status.ITERATION_LIMIT, False, 0)


def test_each_case_draws_from_its_own_seeded_generator(threads):
    def draws(count, seed):
        def build(low, generator):
            return nearest(generator.uniform(low, 9))

        return solutions(solve_many(build, [2] * count, seed=seed, executor=threads))

    assert draws(4, seed=0)[:3] == draws(3, seed=0)
    assert len({*draws(4, seed=0), *draws(4, seed=1)}) == 8


def test_the_progress_bar_counts_cases(threads, capsys):
    solve_many(troubled, [2.0, "raise"], executor=threads, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "#] 2/2" in last and "1 not solved" in last
    solve_many(nearest, [2.0], executor=threads)
    assert solve_many(nearest, [], progress=True) == []
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"model": "model.nl"}, "Expected a Pyomo model"),
        ({"model": pyo.AbstractModel()}, "abstract"),
        ({"cases": {"target": 1}}, "iterable of cases"),
        ({"cases": [threading.Lock()]}, "Cannot send case 0"),
        ({"options": {"tool": 1}}, "Unknown option"),
        ({"workers": 0}, "workers must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"executor": object()}, "get_executor"),
    ],
)
def test_mistakes_in_the_call_are_raised_at_once(arguments, advice):
    with pytest.raises(InputError, match=advice):
        solve_many(**{"model": nearest, "cases": [1.0], **arguments})


SCRIPT = """
import os, signal, sys, time
import pyomo_lop
assert not {"pyomo", "matplotlib", "cloudpickle"} & sys.modules.keys()
from batch_support import nearest

def build(case):
    if case == "interrupt":
        time.sleep(0.5)
        os.kill(caller, signal.SIGINT)
        time.sleep(600)
    return nearest(case)

caller = os.getpid()
signal.signal(signal.SIGINT, signal.default_int_handler)
print([each.status.value for each in pyomo_lop.solve_many(build, [2.0, "interrupt", 3.0], workers=1)])
try:
    os.wait()
except ChildProcessError:
    print("no worker is left")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_script_needs_no_main_guard_and_ctrl_c_keeps_finished_cases(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment, timeout=120)
    assert printed.decode() == "['optimal', 'interrupted', 'interrupted']\nno worker is left\n"


def test_values_go_by_pyomos_own_names():
    m = pyo.ConcreteModel()
    m.b = pyo.Block(["a b", 2])
    m.b["a b"].x = pyo.Var([(1, "p,q"), (2, "3")])
    m.b[2].y = pyo.Var()
    m.alias = pyo.Reference(m.b["a b"].x[:, :])
    assert by_name(m, pyo.Var) == {each.name: each for each in m.component_data_objects(pyo.Var)}
    assert len(by_name(m, pyo.Var)) == 3
