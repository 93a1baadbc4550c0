"""The executable named `ipopt`, under Pyomo's own interfaces to Ipopt."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from plugin_support import HS071_SOLUTION, hs071, near, values, with_suffixes
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

import pyomo_lop
from pyomo_lop import cli

needs_appsi = pytest.mark.skipif(not appsi.cmodel.cmodel_available, reason="needs APPSI's compiled part")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """With no `register_as`."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "my bin").mkdir()
    assert cli.main(["--install-ipopt", str(folder)]) == 0
    return shutil.which("ipopt", path=folder)


def test_installing_and_removing(installed, monkeypatch, capsys):
    folder = os.path.dirname(installed)
    assert "is not Ipopt" in subprocess.check_output([installed, "-v"], text=True)
    monkeypatch.setenv("PATH", os.curdir)
    assert cli.main(["--install-ipopt", folder]) == 0 and "to PATH" in capsys.readouterr().out
    assert cli.main(["--uninstall-ipopt", folder]) == 0 and not os.listdir(folder)
    assert cli.main(["--uninstall-ipopt", folder]) == 0 and "There is no" in capsys.readouterr().out
    assert (
        cli.main(["--install-ipopt", f"{folder}/absent"]) == 1 and "Cannot write" in capsys.readouterr().err
    )


@pytest.mark.parametrize("flag", ["--install-ipopt", "--uninstall-ipopt"])
def test_a_real_ipopt_is_left_alone(flag, installed, capsys):
    with open(installed, "wb") as file:
        file.write(real := b"\x7fELF /envs/pyomo_lop/lib")
    assert cli.main([flag, os.path.dirname(installed)]) == 1
    assert "not written by iplop" in capsys.readouterr().err
    with open(installed, "rb") as file:
        assert file.read() == real


def test_only_the_call_puts_ipopt_on_the_path_and_only_for_its_process():
    script = """
import shutil, pyomo.environ, pyomo_lop
assert shutil.which("ipopt") is None
pyomo_lop.register_as("ipopt")
print(shutil.which("ipopt"))
"""
    path = subprocess.check_output([sys.executable, "-c", script], env={**os.environ, "PATH": ""}, text=True)
    assert "ipopt" in path and not os.path.exists(os.path.dirname(path))


def test_the_older_interface_with_its_file_suffixes_and_an_integer(installed, tmp_path, capsys):
    m = with_suffixes(hs071())
    m.x[1].domain = pyo.Integers
    options = {"linear_solver": "ma27", "OF_output_file": "log.txt", "mu_strategy": "adaptive"}
    results = IPOPT(executable=installed).solve(m, options=options, tee=True)
    pyo.assert_optimal_termination(results)
    assert values(m.x) == near(HS071_SOLUTION) and m.dual[m.product] == near(0.5522937)
    assert m.ipopt_zL_out[m.x[0]] == near(1.0878712) and "Optimal Solution Found" in results.solver.message
    log = capsys.readouterr().out
    assert log.count("as continuous") == 1 and "running with linear solver" in log
    assert "not by Ipopt" in (tmp_path / "log.txt").read_text()


def test_ipopts_options_file_overrides_the_arguments(installed, tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    results = IPOPT(executable=installed).solve(hs071(), options={"max_iter": 99})
    assert results.solver.termination_condition == "maxIterations"


def test_the_class_of_the_newer_interface(as_ipopt):
    m, solver = hs071(), Ipopt()
    assert ".".join(map(str, solver.version())) == pyomo_lop.__version__
    results = solver.solve(m, solver_options={"linear_solver": "ma57", "mu_min": 1e-9}, time_limit=99)
    assert values(m.x) == near(HS071_SOLUTION) and "not by Ipopt" in results.solver_log
    assert results.extra_info.iteration_log[-1]["objective"] == near(17.0140173)


def test_the_log_has_every_iteration_of_every_attempt(as_ipopt, caplog):
    m = hs071()
    m.impossible = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    results = Ipopt().solve(m, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert results.termination_condition is TerminationCondition.locallyInfeasible and not caplog.text
    numbers = [row["iter"] for row in results.extra_info.iteration_log]
    assert numbers == list(range(len(numbers))) and f"; {numbers[-1]} iterations" in results.solver_log


@pytest.mark.parametrize("name", ["asl:ipopt", pytest.param("appsi_ipopt", marks=needs_appsi)])
def test_the_other_names(name, as_ipopt):
    m = with_suffixes(hs071())
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m, options={"tol": 1e-9}))
    assert values(m.x) == near(HS071_SOLUTION)
    assert [m.dual[m.product], m.rc[m.x[0]]] == near([0.5522937, 1.0878712])


@needs_appsi
def test_appsi_reads_the_status(as_ipopt):
    solver = appsi.solvers.Ipopt()
    solver.config.load_solution, solver.ipopt_options["max_iter"] = False, 1
    assert solver.solve(hs071()).termination_condition is appsi.base.TerminationCondition.maxIterations
