import logging
import math

import pytest

from pyomo_lop import InputError
from pyomo_lop.methods import iplop
from pyomo_lop.options import foreign
from pyomo_lop.options.parsing import parse_options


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
        ({"method": "newton"}, "one of auto, iplop"),
        ({"warmstart": 2}, "yes or no"),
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
    assert parse_options({"method": method, "mu_init": 1e-3, "bound_push": 1e-6}).method == method


def test_options_without_a_counterpart_warn_once(caplog, monkeypatch):
    monkeypatch.setattr(foreign, "_warned", set())
    with caplog.at_level(logging.WARNING):
        for _ in range(2):
            options = parse_options({"linear_solver": "ma27", "mu_strategy": "adaptive", "ma57_pivtol": 0.1})
    assert options.linear_solver == "auto"
    assert caplog.messages == [
        "iplop ignores these Ipopt or PATH options: linear_solver=ma27, mu_strategy, ma57_pivtol."
    ]
