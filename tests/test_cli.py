import json
import os
import re
import signal
import subprocess
import sys
import sysconfig
from itertools import pairwise
from unittest.mock import Mock

import pyomo.environ as pyo
import pytest
from core_support import build, write

import models
from pyomo_lop import __version__, nl
from pyomo_lop.cli import main

COMMAND = [sys.executable, "-c", "import sys; from pyomo_lop.cli import main; sys.exit(main())"]


@pytest.fixture
def stub(tmp_path):
    return write(models.CASES["hs071"].build(), tmp_path, "modèle 71")


def code(stub):
    return int(re.search(r"^objno 0 (\d+)", stub.with_suffix(".sol").read_text("utf-8"), re.M)[1])


def test_a_solve_prints_an_aligned_table(stub, capsys):
    assert main([str(stub.with_suffix("")), "-AMPL"]) == 0
    output = capsys.readouterr().out
    table = [line for line in output.splitlines() if re.match(r" *(iter|\d+) ", line)]
    assert len(table) > 5 and len({len(line) for line in table}) == 1
    assert f"optimal; {len(table) - 2} iterations" in stub.with_suffix(".sol").read_text("utf-8")
    assert "17.014017" in output and code(stub) == 0


@pytest.mark.parametrize(
    "words", [["max_iter=2"], ["max_iter", "2"], ["max_iter", "=", "2"], ["time_limit=0"]]
)
def test_a_limit_still_writes_the_solution(stub, words):
    assert main([str(stub), *words]) == 0 and code(stub) == 400


def test_arguments_override_the_environment(stub, monkeypatch):
    monkeypatch.setenv("iplop_options", "max_iter=1 print_level=0")
    assert main([str(stub)]) == 0 and code(stub) == 400
    assert main([str(stub), "max_iter=50"]) == 0 and code(stub) == 0


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (build([0], lambda a: a, lambda a: a**2 <= -1), 200),
        (build([0], lambda a: a), 300),
        (build([-5], lambda a: pyo.log(a), bounds=(None, -1)), 500),
    ],
)
def test_result_codes(model, expected, tmp_path):
    path = write(model, tmp_path)
    assert main([str(path)]) == 0 and code(path) == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["max_itre=3"], "Did you mean 'max_iter'"),
        (["tol"], "a value is missing"),
        (["objno=2"], "has 1 objective(s)"),
        (["objno=-1"], "objno must be an integer"),
        (["timing=4"], "timing must be an integer in [0, 3]"),
        (["--jsno"], "Unknown flag --jsno"),
    ],
)
def test_bad_arguments(stub, words, message, capsys):
    assert main([str(stub), *words]) == 1
    assert message in capsys.readouterr().err and not stub.with_suffix(".sol").exists()


def test_an_unwritable_solution_is_reported_before_the_solve(stub, capsys):
    stub.with_suffix(".sol").mkdir()
    assert main([str(stub)]) == 1
    output = capsys.readouterr()
    assert "Cannot write" in output.err and not output.out


def test_every_row_stands_under_its_own_heading(tmp_path, capsys):
    main([str(write(models.INFEASIBLE[0].build(), tmp_path))])
    table = [line for line in capsys.readouterr().out.splitlines() if re.match(r" *(iter|\d+) ", line)]
    assert any("violation" in line for line in table)
    assert all(len(above) == len(line) for above, line in pairwise(table) if "iter" not in line)


@pytest.mark.parametrize(("objno", "x", "objective"), [(1, 2, -3), (2, 3.5, 3.25), (3, 0, 0), (0, None, 0)])
def test_objno_chooses_the_objective(objno, x, objective, tmp_path, capsys):
    m = build([1], lambda a: (a - 1) ** 2 - 2 * a, lambda a: a <= 9, bounds=(0, None))
    m.second = pyo.Objective(expr=m.x[0] - (m.x[0] - 3) ** 2, sense=pyo.maximize)
    m.third = pyo.Objective(expr=5 * m.x[0])
    path = write(m, tmp_path)
    assert main([str(path), f"objno={objno}", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["objective"] == pytest.approx(objective, abs=1e-7)
    assert x is None or result["x"] == pytest.approx([x], abs=1e-7)
    assert f"objno {objno - 1} 0" in path.with_suffix(".sol").read_text("utf-8")


@pytest.mark.parametrize("timing", range(4))
def test_version_and_timing(stub, timing, monkeypatch, capsys):
    monkeypatch.setenv("iplop_options", f"version timing {timing}")
    assert main([str(stub), "print_level=0"]) == 0 and code(stub) == 0
    output = capsys.readouterr()
    assert output.out.startswith(f"iplop {__version__} (ASL")
    assert ("Seconds: input" in output.out) + 2 * ("Seconds: input" in output.err) == timing


@pytest.mark.parametrize("words", [[], ["--json"]])
def test_a_closed_output_does_not_lose_the_solution(stub, words):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        run = subprocess.run([*COMMAND, stub, *words], stdout=closed, stderr=subprocess.PIPE)
    assert (run.returncode, run.stderr, code(stub)) == (0, b"", 0)


@pytest.mark.parametrize(("error", "expected"), [(MemoryError, 1), (KeyboardInterrupt, 130)])
def test_reading_that_is_cut_short_gives_a_message(stub, error, expected, monkeypatch, capsys):
    monkeypatch.setattr(nl, "read_nl", Mock(side_effect=error))
    assert main([str(stub)]) == expected and capsys.readouterr().err.startswith("iplop: ")


def test_json(stub, capsys):
    assert main([str(stub), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["status"] == result["attempts"][0]["status"] == "optimal"
    assert result["x"] == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083])
    assert main(["absent.nl", "--json"]) == 1
    assert "absent.nl" in json.loads(capsys.readouterr().out)["error"]


@pytest.mark.parametrize(
    ("flag", "text"),
    [("-v", __version__), ("-=", "rho0"), ("--help", "--build-asl"), ("--check", "qdldl")],
)
def test_information(flag, text, capsys):
    assert main([flag]) == 0 and text in capsys.readouterr().out


def test_check_names_the_evaluator(capsys):
    main(["--check"])
    assert re.search(r"evaluator +(\w+)", capsys.readouterr().out)[1] == (
        "asl" if nl.asl_library() else "numpy"
    )


def imported_by(*words):
    program = "import sys; from pyomo_lop.cli import main; main(); print(*sys.modules, file=sys.stderr)"
    run = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True, check=True)
    assert "optimal" in run.stdout
    return set(run.stderr.split())


def test_a_small_solve_imports_only_what_it_uses(stub):
    methods = {f"pyomo_lop.methods.{name}" for name in ("cdlop", "fonco", "iprm", "l2ipm")}
    assert not imported_by(stub, "tol=1e-7") & {"highspy", "pyomo", "qdldl", "scipy", *methods}


def test_scipy_comes_without_numpys_tools(tmp_path):
    modules = imported_by(write(models.CASES["pendulum"].build(), tmp_path))
    assert "scipy.sparse" in modules and "numpy.f2py" not in modules


def test_a_console_without_unicode(stub):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert subprocess.run([*COMMAND, "-="], env=environment, capture_output=True).returncode == 0


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_still_writes_the_solution(tmp_path):
    def valley(*x):
        return sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))

    path = write(build([-1.2, 1] * 1000, valley), tmp_path)
    with subprocess.Popen([*COMMAND, path], stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if line.startswith("    3 "))
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.stdout.read()
    assert process.returncode == 0 and code(path) == 400


def test_pyomo_drives_the_executable(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    m = build([0], lambda a: (a - 2) ** 2, lambda a: a**3 <= 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("asl:iplop").solve(m))
    assert (m.x[0].value, m.dual[m.c[0]]) == pytest.approx((1, -2 / 3))
