"""The .sol file, as Pyomo's two readers see it."""

import numpy as np
import pytest
from nl_samples import Sample, read
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.opt.plugins.sol import ResultsReader_sol

from pyomo_lop.errors import InputError
from pyomo_lop.nl import write_sol
from pyomo_lop.result import Result, Status

SAMPLE = Sample(2, rows=[0])


def result(message="done", x=(0.1, 1 / 3), status=Status.OPTIMAL):
    duals, z_lower, z_upper = np.array([-2.5]), np.array([4.0, 0.0]), np.array([0.0, -1e-300])
    return Result(status, message, np.array(x), 0.0, duals, z_lower, z_upper, 0, 0, 0, 1, 0, (), ())


def written(folder, outcome, content=SAMPLE):
    write_sol(folder / "sample.sol", read(folder, content), outcome)
    with open(folder / "sample.sol", encoding="utf-8") as stream:
        return parse_asl_sol_file(stream)


@pytest.mark.parametrize(
    "first_line", [b"g3 1 1 0", b"g", b"g9 4 1 0 4 20081213 0 4 0 240", b"g3 1 3 0 1e-5"]
)
def test_values_duals_and_suffixes(tmp_path, first_line):
    sol = written(tmp_path, result(status=Status.TIME_LIMIT), SAMPLE.text().replace(b"g3 1 1 0", first_line))
    assert (sol.message, sol.primals, sol.duals, sol.solve_code) == ("done", [0.1, 1 / 3], [-2.5], 400)
    assert sol.var_suffixes == {
        "ipopt_zL_out": {0: 4, 1: 0},
        "ipopt_zU_out": {0: 0, 1: -1e-300},
        "rc": {0: 4, 1: -1e-300},
    }
    solution = ResultsReader_sol()(str(tmp_path / "sample.sol"), suffixes=["dual", "rc"]).solution(0)
    assert solution.variable["v0"] == {"Value": 0.1, "rc": 4}
    assert solution.constraint["c0"] == {"Dual": -2.5}


def test_a_message_cannot_end_itself(tmp_path):
    sol = written(tmp_path, result("row a\n\nOptions\n3\r\x1b[0m é\n" + "x" * 511))
    assert sol.message.splitlines()[:3] == ["row a", "'Options'", "3\\r\\x1b[0m é"]
    assert max(map(len, sol.message.splitlines())) < 500 and sol.message.count("x" * 10) >= 50
    assert sol.primals == [0.1, 1 / 3]


def test_only_finite_numbers_are_written(tmp_path):
    assert np.isfinite(written(tmp_path, result(x=(np.nan, np.inf))).primals).all()


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    written(tmp_path, result("old"))

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("os.replace", refuse)
    with pytest.raises(InputError, match=r"Cannot write .*sample\.sol: Permission denied"):
        written(tmp_path, result("new"))
    assert (tmp_path / "sample.sol").read_text().startswith("old\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sample.nl", "sample.sol"]
