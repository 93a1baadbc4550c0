"""Both of Pyomo's solver interfaces, called as scripts call Ipopt."""

from __future__ import annotations

import io
import json
import logging
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_support import HS071_SOLUTION, hs071, near, solve_optimally, structure, values, with_suffixes
from pyomo.contrib.solver.common import results as modern
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import pyomo_lop
from pyomo_lop import InputError, Status
from pyomo_lop.plugin.solvers import fresh

Termination = pyo.TerminationCondition


@pytest.fixture
def opt():
    return pyo.SolverFactory("iplop")


@pytest.fixture
def temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


@pytest.fixture
def problems(monkeypatch):
    """The problems that reach the core."""
    seen, solve = [], fresh.solve_to_point
    monkeypatch.setattr(
        fresh, "solve_to_point", lambda problem, *rest: seen.append(problem) or solve(problem, *rest)
    )
    return seen


def test_pyomo_is_imported_only_by_the_user_and_then_knows_the_solvers():
    script = """
import importlib.util, sys
import pyomo_lop.cli
assert importlib.util.find_spec("pyomo").submodule_search_locations and "pyomo" not in sys.modules
from pyomo.opt import SolverFactory
print(type(SolverFactory("iplop")).__module__)

# As the first Expr_if of a process, this one would break Pyomo's writer.
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x, m.p = pyo.Var(), pyo.Param(initialize=1, mutable=True)
m.row = pyo.Constraint(expr=pyo.Expr_if(m.p >= 0, m.x, -m.x) == 2)
assert abs(SolverFactory("iplop").solve(m).iplop.x[0] - 2) < 1e-6
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert output.stdout.startswith("pyomo_lop.")


@pytest.mark.parametrize("name", ["l2ipm", "iprm", "fonco", "cdlop", "udlop"])
def test_other_names_preset_the_method(name):
    def model():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=1)
        m.root = pyo.Constraint(expr=m.x**3 == 8)
        return m

    for result in (
        pyo.SolverFactory(name).solve(model()).iplop,
        ModernFactory(name).solve(model()).extra_info.iplop,
    ):
        assert [attempt.method for attempt in result.attempts] == [name]
        assert result.x == near([2], 1e-4)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, ModernFactory])
@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_multipliers_have_ampls_signs(factory, sense, sign):
    m = with_suffixes(pyo.ConcreteModel())
    m.low, m.high, m.a, m.b = pyo.Var(bounds=(1, None)), pyo.Var(bounds=(None, 1)), pyo.Var(), pyo.Var()
    m.above, m.below = pyo.Constraint(expr=m.a >= 1), pyo.Constraint(expr=m.b <= 1)
    m.cost = pyo.Objective(expr=sign * (2 * m.low - 3 * m.high + 4 * m.a - 5 * m.b), sense=sense)
    factory("iplop").solve(m)
    found = m.ipopt_zL_out[m.low], m.ipopt_zU_out[m.high], m.dual[m.above], m.dual[m.below], m.rc[m.high]
    assert found == near([2 * sign, -3 * sign, 4 * sign, -5 * sign, -3 * sign])
    assert (len(m.ipopt_zL_out), len(m.ipopt_zU_out), len(m.rc)) == (1, 1, 4)


def test_results_and_silence(opt, capfd, temporary_folder):
    m = hs071()
    m.unused = pyo.Var(initialize=9)
    before = structure(m)
    results = opt.solve(m)
    assert pyo.check_optimal_termination(results)
    assert "iterations" in results.solver.message
    assert results.problem.number_of_variables == 4
    assert len(results.iplop.history) == results.iplop.iterations + 1
    assert values(m.x) == near(HS071_SOLUTION)
    assert m.unused.stale and m.unused.value == 9 and not m.x[0].stale
    assert structure(m) == before
    assert capfd.readouterr() == ("", "")
    assert not list(temporary_folder.iterdir())


def test_results_models_and_solvers_can_be_printed_copied_and_pickled(opt):
    m = with_suffixes(hs071())
    results = opt.solve(m)
    assert pickle.loads(pickle.dumps(results)).iplop.status is Status.OPTIMAL
    assert values(pickle.loads(pickle.dumps(m)).clone().x) == values(m.x)
    assert pyo.check_optimal_termination(pickle.loads(pickle.dumps(opt)).solve(hs071()))
    m.solutions.store_to(results)
    assert results.solution(0).constraint["product"]["Dual"] == near(0.5522937)
    assert "Termination condition: optimal" in str(results)


def test_options_of_a_call_do_not_stay(opt):
    opt.options["max_iter"] = 2
    assert opt.solve(hs071(), options={"max_iter": 1}).iplop.iterations == 1
    assert opt.solve(hs071(), options_string="max_iter=3").iplop.iterations == 3
    assert opt.solve(hs071()).iplop.iterations == 2
    assert dict(opt.options) == {"max_iter": 2}


def test_ipopts_call_and_options_need_no_edit():
    m = hs071()
    with pyo.SolverFactory("iplop", solver_io="nl", options={"tol": 1e-9}) as opt:
        assert opt.available() and pyomo_lop.__version__.startswith("{}.{}.{}".format(*opt.version()))
        opt.options.update({"max_cpu_time": 60, "linear_solver": "ma27", "OF_max_iter": 100})
        pyo.assert_optimal_termination(
            opt.solve(m, symbolic_solver_labels=True, solver_io="nl", timelimit=60)
        )
    assert values(m.x) == near(HS071_SOLUTION)


def test_unknown_keyword(opt):
    with pytest.raises(InputError, match="no keyword 'max_iter'"):
        opt.solve(hs071(), max_iter=5)


@pytest.mark.parametrize("objective", [True, False])
def test_loading_later(opt, objective):
    m = pyo.ConcreteModel()
    m.unit = unit = with_suffixes(pyo.Block(concrete=True))
    unit.x = pyo.Var(bounds=(0, None), initialize=1)
    unit.root = pyo.Constraint(expr=unit.x**2 == 4)
    if objective:
        unit.cost = pyo.Objective(expr=8 * unit.x)
    results = opt.solve(unit, load_solutions=False)
    assert unit.x.value == 1 and not unit.dual
    unit.solutions.load_from(results)
    assert (unit.x.value, unit.dual[unit.root], unit.ipopt_zL_out[unit.x]) == near((2, 2 * objective, 0))


def test_suffixes_keyword_fills_the_results(opt):
    results = opt.solve(hs071(), load_solutions=False, suffixes=["dual"])
    duals = [entry["Dual"] for entry in results.solution(0).constraint.values()]
    assert duals == near([0.5522937, -0.1614686])


def interrupt_at_third(progress):
    if progress.iteration == 3:
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("load_at_once", [True, False])
@pytest.mark.parametrize(
    ("options", "termination"),
    [
        ({"max_iter": 3}, Termination.maxIterations),
        ({"time_limit": 0}, Termination.maxTimeLimit),
        ({"callback": lambda progress: progress.iteration == 3}, Termination.userInterrupt),
        ({"callback": interrupt_at_third}, Termination.userInterrupt),
    ],
)
def test_best_point_is_loadable_after_an_early_end(opt, options, termination, load_at_once):
    m = hs071()
    results = opt.solve(m, options=options, load_solutions=load_at_once)
    assert results.solver.termination_condition == termination
    if not load_at_once:
        m.solutions.load_from(results)
    assert sorted(values(m.x)) == sorted(results.iplop.x)
    assert pyo.value(m.cost) == pytest.approx(results.iplop.objective)


def test_infeasible_is_a_warning_as_with_ipopt(opt):
    m = hs071()
    m.small = pyo.Constraint(expr=sum(m.x.values()) <= 3)
    results = opt.solve(m)
    assert (results.solver.status, results.solver.termination_condition) == (
        "warning",
        Termination.infeasible,
    )


def test_tee_follows_a_replaced_standard_output_and_the_log_file_agrees(opt, monkeypatch, tmp_path):
    # Jupyter replaces sys.stdout by a stream with no file descriptor.
    monkeypatch.setattr(sys, "stdout", notebook := io.StringIO())
    opt.solve(hs071(), tee=True, logfile=tmp_path / "run.log")
    assert "objective" in notebook.getvalue() and "optimal" in notebook.getvalue()
    assert (tmp_path / "run.log").read_text() == notebook.getvalue()


def test_log_file_alone_prints_nothing(opt, capfd, tmp_path):
    opt.solve(hs071(), logfile=tmp_path / "run.log")
    assert "optimal" in (tmp_path / "run.log").read_text()
    assert capfd.readouterr().out == ""
    with pytest.raises(InputError, match="Cannot write the log file"):
        opt.solve(hs071(), logfile=tmp_path / "absent" / "run.log")


def test_tee_in_a_worker_process(opt, capfd):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = pool.submit(opt.solve, hs071(), tee=True).result()
    assert results.iplop.message.strip() in capfd.readouterr().out


def test_temporary_files_go_away_after_an_error(opt, temporary_folder):
    m = hs071()
    m.x[0].fix(None)
    with pytest.raises(InputError):
        opt.solve(m)
    assert not list(temporary_folder.iterdir())


def test_kept_files_hold_the_model(opt, temporary_folder, capsys):
    opt.solve(hs071(), keepfiles=True, symbolic_solver_labels=True)
    kept = {path.suffix: path for path in temporary_folder.iterdir()}
    assert kept.keys() == {".nl", ".row", ".col", ".log"}
    assert str(kept[".nl"]) in capsys.readouterr().out
    assert kept[".row"].read_text().split() == ["product", "sphere", "cost"]
    assert pyomo_lop.solve_nl(kept[".nl"]).objective == near(17.0140173)


def test_scaling_factors_reach_the_core(problems):
    m = pyo.ConcreteModel()
    m.unit = hs071()
    m.note = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=None)
    m.note[m.unit.x[0]] = "other suffixes are not read"
    m.scaling_factor, m.unit.scaling_factor = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    m.unit.scaling_factor.update([(m.unit.x[1], 4), (m.unit.x, 2), (m.unit.sphere, 0.5), (m.unit.cost, 9)])
    m.scaling_factor[m.unit.cost] = 8
    solve_optimally(m)
    factors = problems[0].user_scaling
    assert (factors.objective, list(factors.rows), list(factors.variables)) == (8, [1, 0.5], [2, 4, 2, 2])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("request_", [{"warmstart": True}, {"options": {"warm_start_init_point": "yes"}}])
def test_warm_start_from_suffixes(opt, problems, sense, request_):
    m = with_suffixes(hs071())
    m.cost.expr, m.cost.sense = int(sense) * m.cost.expr, sense
    cold = opt.solve(m).iplop
    opt.solve(m, options={"tol": 1e-10})  # for multipliers with all the digits asserted below
    m.ipopt_zL_in, m.ipopt_zU_in = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    m.ipopt_zL_in.update(m.ipopt_zL_out), m.ipopt_zU_in.update(m.ipopt_zU_out)
    m.ipopt_zL_out.clear(), m.ipopt_zU_out.clear()
    warm = opt.solve(m, **request_).iplop
    assert problems[2].start_duals == near([0.5522937, -0.1614686])
    assert problems[2].start_bound_duals == near(np.array([1.0878712, 0, 0, 0]))
    assert warm.status is Status.OPTIMAL and warm.iterations <= cold.iterations / 2


def test_modern_interface(tmp_path):
    m, log = hs071(), io.StringIO()
    results = ModernFactory("iplop").solve(m, tee=log, working_dir=tmp_path / "kept", load_solutions=False)
    assert results.incumbent_objective == near(17.0140173)
    assert results.solver_log == log.getvalue() != ""
    assert results.solution_loader.get_duals([m.product]) == near({m.product: 0.5522937})
    assert m.x[1].value == 5
    assert len(list((tmp_path / "kept").glob("*.nl"))) == 1


@pytest.mark.parametrize("name", ["iplop", "iplop_persistent"])
def test_modern_interface_passes_the_callback(name):
    rows = []

    def record(progress):
        rows.append(progress)

    results = ModernFactory(name).solve(hs071(), solver_options={"callback": record})
    assert tuple(rows) == results.extra_info.iplop.history


def test_modern_interface_at_a_limit():
    m, opt = hs071(), ModernFactory("iplop", solver_options={"max_iter": 2})
    with pytest.raises(NoOptimalSolutionError, match="iteration limit"):
        opt.solve(m)
    results = opt.solve(m, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition is modern.TerminationCondition.iterationLimit
    assert sorted(values(m.x)) == sorted(results.extra_info.iplop.x)


def test_debug_logging_does_not_upset_the_writer(caplog):
    caplog.set_level(logging.DEBUG, "pyomo")
    m = hs071()
    m.x[0].fix(1)
    pyo.assert_optimal_termination(pyo.SolverFactory("iplop_persistent").solve(m))


@pytest.mark.parametrize("first_line", ["import pyomo_lop", ""])
def test_pyomo_command(tmp_path, first_line):
    """Without the import, Pyomo runs the executable."""
    (tmp_path / "bowl.py").write_text(f"""{first_line}
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x = pyo.Var()
model.cost = pyo.Objective(expr=(model.x - 3) ** 2)
""")
    scripts = sysconfig.get_path("scripts")
    command = [
        os.path.join(scripts, "pyomo"),
        "solve",
        "--solver=iplop",
        "--json",
        "--solver-options=tol=1e-9",
    ]
    environment = {**os.environ, "PATH": scripts + os.pathsep + os.environ["PATH"]}
    subprocess.run([*command, "bowl.py"], cwd=tmp_path, env=environment, check=True, capture_output=True)
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == near(3)


def test_the_record_of_a_solution_keeps_its_values_in_a_copy_of_the_model(opt):
    m = hs071()
    opt.solve(m)
    m.x[1].value = 0
    for each in m.clone(), m:
        each.solutions.select(0)
        assert values(each.x) == near(HS071_SOLUTION)
