"""What programs written for Ipopt rely on, after `register_as("ipopt")`."""

from __future__ import annotations

import io
import logging
import pickle

import pyomo.environ as pyo
import pytest
from plugin_support import HS071_SOLUTION, hs071, near, values, with_suffixes
from pyomo.common.config import ConfigDict
from pyomo.common.errors import ApplicationError
from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import pyomo_lop
from pyomo_lop import cli, solve

pytestmark = pytest.mark.usefixtures("as_ipopt")
with_both_names = pytest.mark.parametrize("name", ["ipopt", "ipopt_v2"])


@pytest.fixture
def routed(monkeypatch):
    """The user's factors and the option `scaling`, as the router gets them."""
    seen, route = [], solve.route

    def watching(driver):
        factors = driver.problem.user_scaling
        seen.append((factors and (factors.objective, *factors.variables), driver.options.scaling))
        return route(driver)

    monkeypatch.setattr(solve, "route", watching)
    return seen


def parabola():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 4), initialize=3)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 8
    return m


@with_both_names
def test_usual_options_are_quiet(name, caplog, capsys):
    options = ConfigDict(implicit=True)
    options.set_value({"tol": 1e-8, "linear_solver": "ma57", "ma27_pivtol": 0.1, "print_level": 5})
    m, solver = hs071(), pyo.SolverFactory(name, options=options)
    solver.options.update({"bound_relax_factor": 0.0, "OF_honor_original_bounds": "no"})
    with caplog.at_level(logging.WARNING):
        results = solver.solve(m, symbolic_solver_labels=True)
    pyo.assert_optimal_termination(results)
    assert values(m.x) == near(HS071_SOLUTION)
    assert (caplog.text, capsys.readouterr().out) == ("", "")
    assert results.solver.name == "iplop"


@pytest.mark.parametrize(
    "make", [pyo.SolverFactory, lambda name: pyo.SolverFactory(f"{name}_v2"), ModernFactory]
)
def test_questions_about_the_installation(make):
    solver = pickle.loads(pickle.dumps(make("ipopt")))
    assert solver.available() and solver.name == "ipopt"
    assert ".".join(map(str, solver.version()[:3])) == pyomo_lop.__version__
    assert "iplop" in solver.executable()
    assert solver.has_linear_solver("ma57") and not solver.has_linear_solver("abacus")


@with_both_names
@pytest.mark.parametrize("options", [{"tolerance": 1}, {"nlp_scaling_method": "guess"}])
def test_a_bad_option_is_the_error_that_callers_catch(name, options):
    with pytest.raises(ApplicationError, match=next(iter(options))) as caught:
        pyo.SolverFactory(name).solve(hs071(), options=options)
    assert isinstance(caught.value, pyomo_lop.InputError)


def test_v2_has_the_new_config_and_the_old_results():
    solver = pyo.SolverFactory(
        "ipopt_v2", solver_options={"max_iter": 1}, writer_config={"scale_model": False}
    )
    solver.config.writer_config["linear_presolve"] = False
    assert isinstance(solver, LegacySolverWrapper) and solver.options is solver.config.solver_options
    m, log = with_suffixes(hs071()), io.StringIO()
    results = solver.solve(m, tee=log, solver_options={"max_iter": 99}, load_solutions=False)
    assert results.solver.termination_message == "TerminationCondition.convergenceCriteriaSatisfied"
    assert results.problem.upper_bound == near(17.0140173) and results.timing_info["wall_time"] > 0
    assert "iplop" in log.getvalue() and m.x[1].value == 5
    m.solutions.load_from(results)
    assert m.dual[m.product] == near(0.5522937)

    stopped = solver.solve(hs071()).solver
    assert (stopped.status, stopped.termination_condition) == ("aborted", "maxIterations")
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(hs071(), raise_exception_on_nonoptimal_result=True)


def test_the_new_interface_keeps_its_log():
    results = ModernFactory("ipopt").solve(hs071(), writer_config={"linear_presolve": False})
    assert results.incumbent_objective == near(17.0140173)
    assert results.solver_name == "iplop" and results.extra_info.solver_message in results.solver_log


@pytest.mark.parametrize(
    ("method", "plain", "scaled"),
    [
        (None, (None, "auto"), ((1, 8), "auto")),
        ("gradient-based", (None, "auto"), ((1, 8), "auto")),
        ("user-scaling", ((1, 8), "user"), ((1, 8), "user")),
        ("none", (None, "none"), ((1, 8), "user")),
    ],
)
def test_suffixes_count_where_they_do_under_ipopt(method, plain, scaled, routed):
    options = {"nlp_scaling_method": method} if method else {}
    pyo.SolverFactory("ipopt").solve(parabola(), options=options)
    for scale_model in False, True:
        writer = {"scale_model": scale_model}
        pyo.SolverFactory("ipopt_v2", writer_config=writer).solve(parabola(), options=options)
        pyo.SolverFactory("ipopt_v2").solve(parabola(), options=options, writer_config=writer)
        ModernFactory("ipopt").solve(parabola(), solver_options=options, writer_config=writer)
    assert routed == [plain] * 4 + [scaled] * 3


def test_the_name_iplop_always_uses_suffixes(routed):
    pyo.SolverFactory("iplop").solve(parabola(), options={"nlp_scaling_method": "gradient-based"})
    assert routed == [((1, 8), "auto")]


@pytest.mark.parametrize("name", ["ipopt", "iplop", "iplop_persistent"])
def test_a_negative_objective_factor_maximises(name, routed):
    m = with_suffixes(parabola())
    options = {"obj_scaling_factor": -0.5, "nlp_scaling_method": "none"}
    result = pyo.SolverFactory(name).solve(m, options=options).iplop
    assert (m.x.value, result.objective, m.ipopt_zU_out[m.x]) == near((4, 4, 4))
    assert routed == [((0.5, 1), "user")]


def test_ipopts_options_file_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    assert pyo.SolverFactory("ipopt").solve(hs071()).iplop.iterations == 1
    assert pyo.SolverFactory("iplop").solve(hs071()).iplop.iterations > 1


@pytest.mark.parametrize(
    ("name", "options", "is_read"),
    [
        ("ipopt", {"mu_min": 1e-9}, True),
        ("ipopt", {"OF_tol": 1e-9}, False),
        ("ipopt_v2", {"OF_tol": 1e-9, "max_cpu_time": 99}, True),
        ("ipopt_v2", {"mu_min": 1e-9}, False),
        ("ipopt_sens", {"mu_min": 1e-9}, True),
    ],
)
def test_pyomos_own_options_file_displaces_ipopts(name, options, is_read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    results = [pyo.SolverFactory(name).solve(hs071(), options=options, timelimit=99).iplop]
    if name == "ipopt_v2":
        settings = {"solver_options": options, "raise_exception_on_nonoptimal_result": False}
        results.append(ModernFactory("ipopt").solve(hs071(), time_limit=99, **settings).extra_info.iplop)
    assert {result.iterations == 1 for result in results} == {is_read}


def test_an_option_for_the_file_overrides_the_plain_one():
    solver = pyo.SolverFactory("ipopt", options={"OF_max_iter": 1})
    assert solver.solve(hs071(), options={"max_iter": 50}).iplop.iterations == 1


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "ipopt_sens", None])
def test_integers_are_relaxed_with_one_warning(name, caplog, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    m = pyo.ConcreteModel()
    m.count, m.on = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=(m.count - 2.5) ** 2 - m.on)
    if name:
        pyo.SolverFactory(name).solve(m, keepfiles=True)
    else:
        ModernFactory("ipopt").solve(m, working_dir=tmp_path)
    assert values(m.count, m.on) == near([2.5, 1]) and m.count.is_integer() and m.on.is_binary()
    (warning,) = caplog.messages
    assert "as continuous" in warning and "count" in warning


@with_both_names
def test_parmest_reads_the_output_file(name):
    results, solved, iterations, seconds, shift = ipopt_solve_with_stats(parabola(), pyo.SolverFactory(name))
    assert (solved, iterations, shift) == (True, results.iplop.iterations, "-")
    assert 0 < seconds < results.solver.time

    crossed = parabola()
    crossed.x.setlb(5)
    assert ipopt_solve_with_stats(crossed, pyo.SolverFactory(name))[1:3] == (False, 0)


def test_the_output_file_has_a_line_for_each_iteration(tmp_path):
    m, path = parabola(), tmp_path / "log"
    m.cost.expr = -10 * (m.x - 2.9) ** 2
    history = pyo.SolverFactory("ipopt").solve(m, options={"output_file": path}).iplop.history
    opening, table = path.read_text().split("\n\n")[:2]
    assert "written by iplop" in opening and table.startswith("iter")
    rows = [line.split() for line in table.splitlines()[1:]]
    assert [int(row[0]) for row in rows] == list(range(history[-1].iteration + 1))
    assert float(rows[-1][1]) == near(history[-1].objective)
    shifted = {row.iteration for row in history if row.details.get("shift")}
    assert shifted and shifted == {int(row[0]) for row in rows if row[6] != "-"}


def test_the_executable_writes_the_output_file(tmp_path, capsys):
    stub = str(tmp_path / "stub.nl")
    parabola().write(stub)
    assert cli.main([stub, f"output_file={tmp_path / 'log'}"]) == 0
    assert "Number of Iterations....: " in (tmp_path / "log").read_text()
    assert cli.main([stub, f"output_file={tmp_path}"]) == 1
    assert "Cannot write output_file" in capsys.readouterr().err


def test_factors_are_found_in_a_suffix_that_is_mostly_about_other_components(routed):
    m = parabola()
    m.y, m.unused = pyo.Var(range(2), initialize=1), pyo.Var(range(50))
    m.cost.expr += m.y[0] ** 2 + m.y[1] ** 2
    m.scaling_factor[m.unused] = 5
    m.scaling_factor.set_value(m.y, 2, expand=False)
    m.scaling_factor[m.y[1]], m.scaling_factor[m.cost] = 4, 3
    pyo.SolverFactory("ipopt_v2").solve(m)
    assert routed == [((3, 2, 4, 8), "auto")]
