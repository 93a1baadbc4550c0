"""What differs on Windows and macOS, as far as a mock can show it."""

import io
import sys
import tempfile

import pyomo.environ as pyo
import pytest
from core_support import build, write

from pyomo_lop import Status, nl, solve_nl
from pyomo_lop.cli.keywords import environment_words


def impossible():
    m = build([1], lambda a: a)
    m.add_component("Δp", pyo.Constraint(expr=m.x[0] ** 2 <= -1))
    return m


def test_a_console_that_cannot_show_a_name(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    results = pyo.SolverFactory("iplop").solve(impossible(), tee=True, load_solutions=False)
    assert results.iplop.status is Status.INFEASIBLE and rb"\u0394p" in console.buffer.getvalue()


def test_no_console_at_all(tmp_path, monkeypatch):
    path = write(build([1], lambda a: a**2), tmp_path)
    monkeypatch.setattr(sys, "stdout", None)
    assert solve_nl(path, print_level=2).status is Status.OPTIMAL


def test_a_windows_path_keeps_its_backslashes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setenv("iplop_options", r'output_file=C:\new#1\log.txt option_file_name="C:\my files\a.opt"')
    assert environment_words() == [
        r"output_file=C:\new#1\log.txt",
        r"option_file_name=C:\my files\a.opt",
    ]


@pytest.mark.skipif(not nl.asl_library(), reason="needs PyNumero's library")
def test_asl_is_given_no_path_that_it_would_misread_on_windows(tmp_path, monkeypatch):
    source = nl.read_nl(write(build([1], lambda a: a**2), tmp_path))
    (folder := tmp_path / "José").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(sys, "platform", "win32")
    assert nl.make_problem(source).functions.name == "numpy" and not any(folder.iterdir())
