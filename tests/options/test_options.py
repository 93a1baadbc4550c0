import logging
import math

import pyomo.environ as pyo
import pytest

from pyomo_lop import InputError
from pyomo_lop.methods import iplop
from pyomo_lop.methods.options import parse_options
from pyomo_lop.options import foreign


def test_text_is_converted():
    options = parse_options({"tol": "1e-6", "max_iter": "1e3", "warmstart": "yes", "rho0": "2"})
    assert (options.tol, options.max_iter, options.warmstart) == (1e-6, 1000, True)
    assert options.parameters(iplop.Parameters).rho0 == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tolerance": 1}, "Unknown option 'tolerance'"),
        ({"evaluater": "asl"}, "Did you mean 'evaluator'"),
        ({"p": 0.5}, r"a number in \[1, inf\)"),
        ({"tol": math.nan}, r"a number in \(0, inf\)"),
        ({"max_iter": 2.5}, "an integer"),
        ({"max_iter": True}, "an integer"),
        ({"method": "simplex"}, "one of auto, iplop"),
        ({"warmstart": 2}, "yes or no"),
        ({"obj_scaling_factor": 0}, "must not be 0"),
        ({"output_file": 3}, "a path"),
        ({"callback": 3}, "function"),
        ({"method": "fonco", "use_filter": False}, "belongs to iplop"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        parse_options(given)


def test_fonco_has_its_own_tolerance():
    assert parse_options({"method": "fonco"}).tol == 1e-4
    assert parse_options({"method": "fonco", "tol": 1e-7}).tol == 1e-7


def test_other_solvers_names():
    options = parse_options(
        {
            "max_cpu_time": 5,
            "nlp_scaling_method": "user-scaling",
            "convergence_tolerance": 1e-5,
            "OF_max_iter": 7,
        }
    )
    assert (options.time_limit, options.scaling, options.tol, options.max_iter) == (5, "user", 1e-5, 7)


@pytest.mark.parametrize("method", ["auto", "iplop", "l2ipm", "iprm", "fonco", "cdlop", "udlop"])
def test_ipopts_common_options_suit_every_method(method):
    assert (
        parse_options(
            {"method": method, "mu_init": 1e-3, "bound_push": 1e-6, "warm_start_bound_push": 1e-6}
        ).method
        == method
    )


def test_only_options_that_would_change_the_answer_warn_and_only_once(caplog, monkeypatch):
    monkeypatch.setattr(foreign, "_warned", set())
    tuning = {
        "linear_solver": "MA27",
        "mu_strategy": "adaptive",
        "ma57_pivtol": 0.1,
        "resto.tol": 1,
        "s_max": 9,
    }
    with caplog.at_level(logging.WARNING):
        for _ in range(2):
            options = parse_options({**tuning, "mu_target": 0.1, "crash_method": "none"})
    assert options.linear_solver == "auto"
    assert caplog.messages == ["iplop ignores these Ipopt or PATH options: mu_target, crash_method."]


def test_the_options_file_overrides_and_need_not_exist(tmp_path):
    given = {"option_file_name": tmp_path / "my.opt", "tol": 1e-3, "maxit": 4}
    assert parse_options(given).tol == 1e-3
    given["option_file_name"].write_text(
        '# Bob\'s\ntol 1d-5  # tight\noutput_file "a b\\c"\nma57_pivtol 0.1\n'
    )
    options = parse_options(given)
    assert (options.tol, options.max_iter, options.output_file) == (1e-5, 4, "a b\\c")
    given["option_file_name"].write_text("tol")
    with pytest.raises(InputError, match=r"my\.opt must hold pairs"):
        parse_options(given)


def test_the_first_value_in_the_options_file_holds(tmp_path):
    (path := tmp_path / "twice.opt").write_text(
        "max_iter 1\nmax_iter 2\nhessian_approximation Limited-Memory"
    )
    options = parse_options({"option_file_name": path})
    assert (options.max_iter, options.hessian_approximation) == (1, "limited-memory")


@pytest.mark.parametrize("names", [("max_cpu_time", "max_wall_time"), ("max_wall_time", "max_cpu_time")])
def test_the_smaller_time_limit_holds(names):
    assert parse_options(dict(zip(names, ("10", 5), strict=True))).time_limit == 5
    with pytest.raises(InputError, match="not 'soon'"):
        parse_options(dict(zip(names, (5, "soon"), strict=True)))


@pytest.mark.parametrize("method", ["iplop", "l2ipm"])
@pytest.mark.parametrize("push", [1, 100])
def test_a_long_push_stops_in_the_middle_of_a_box(method, push):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0), pyo.Var(bounds=(0, None), initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 3) ** 2)
    result = pyo.SolverFactory(method).solve(m, options={"method": method, "bound_push": push}).iplop
    assert result.history[0].objective == pytest.approx(1.5**2 + (push - 3) ** 2)
    assert (m.x.value, m.y.value) == pytest.approx((1, 3))
