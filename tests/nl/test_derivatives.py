"""Both evaluators against independent derivatives and against each other."""

import nl_reference
import numpy as np
import pytest
from nl_reference import Generator, computed, expected
from nl_samples import Sample, both_evaluators, functions_of, needs_asl

import models
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.tape import outer_products
from pyomo_lop.nl import make_problem, read_nl


def assert_same(found, wanted):
    for name, a, b in zip(("f", "c", "gradient", "Jacobian", "Hessian"), found, wanted, strict=True):
        np.testing.assert_allclose(
            a, b, rtol=1e-8, atol=1e-9 * max(1, np.abs(b).max(initial=0)), err_msg=name
        )


def check(folder, sample, evaluator, points=None, seed=0):
    rng = np.random.default_rng(seed)
    functions = functions_of(folder, sample, evaluator)
    for x in rng.uniform(-1, 1, (2, sample.n)) if points is None else points:
        weights = rng.choice([0.0, 0.7, 1.0]), rng.normal(size=len(sample.rows))
        assert_same(computed(functions, x, *weights), expected(sample, x, *weights))
    return functions


@both_evaluators
@pytest.mark.parametrize("code", nl_reference.EVERY_OPERATOR)
def test_every_operator_in_random_expressions(tmp_path, evaluator, code):
    for seed in range(3):
        check(tmp_path, Generator(np.random.default_rng([code, seed]), [code]).sample(), evaluator, seed=seed)


@needs_asl
@pytest.mark.parametrize("code", [*nl_reference.UNARY, *nl_reference.ARITHMETIC, op.ATAN2, op.ABS])
def test_pynumero_itself_agrees_on_smooth_expressions(tmp_path, code):
    for seed in range(3):
        sample = Generator(np.random.default_rng([code, seed]), [code], plain=True).sample()
        assert check(tmp_path, sample, "asl", seed=seed).name == "asl"


@needs_asl
@pytest.mark.parametrize("case", models.NONLINEAR, ids=str)
def test_evaluators_agree_on_the_models(tmp_path, case):
    case.build().write(str(tmp_path / "model.nl"))
    nl = read_nl(tmp_path / "model.nl")
    ours, theirs = make_problem(nl, "numpy"), make_problem(nl, "asl")
    rng = np.random.default_rng(0)
    x, weights = ours.clip(ours.start + 0.01 * rng.random(ours.n)), rng.normal(size=ours.m)
    assert_same(computed(ours.functions, x, 0.5, weights), computed(theirs.functions, x, 0.5, weights))


ASL_GETS_THESE_WRONG = {
    "defined variable with a linear term": Sample(
        2, rows=["v2", (op.TIMES, "v2", "v2")], defined=[({1: 2}, (op.SIN, "v0"))]
    ),
    "defined variable subtracted": Sample(
        2, rows=[(op.MINUS, (op.SIN, "v0"), "v2")], defined=[({}, (op.ATAN, "v0"))]
    ),
    "conditional": Sample(2, (op.IF, (op.LT, "v0", 4), "v0", "v1"), [(op.TIMES, "v0", "v1")]),
    "minimum": Sample(2, (op.MIN, 1.3, (op.TIMES, "v1", "v0"), 1.3, "v0")),
    "sum over a constant": Sample(2, (op.DIVIDE, (op.SUM, "v0", "v1", "v1"), 2)),
    "sum over a constant expression": Sample(2, (op.DIVIDE, (op.SUM, "v0", "v1", "v1"), (op.PLUS, 1, 1))),
    "product with zero": Sample(
        3, rows=[(op.TIMES, "v2", (op.SUM, (op.TIMES, 0, "v0"), "v2", "v1", (op.POWER, "v1", 2)))]
    ),
    "cancelled variable": Sample(3, (op.TIMES, (op.PLUS, (op.MINUS, "v0", "v0"), "v1"), "v2")),
    "cancelled multiples": Sample(
        3, (op.TIMES, (op.SUM, (op.TIMES, 2, "v0"), "v1", (op.DIVIDE, "v0", -0.5)), "v2")
    ),
    "first power of zero": Sample(2, (op.POWER, (op.MINUS, "v1", "v1"), 1)),
}


@both_evaluators
@pytest.mark.parametrize("name", ASL_GETS_THESE_WRONG)
def test_expressions_that_asl_gets_wrong(tmp_path, evaluator, name):
    sample = ASL_GETS_THESE_WRONG[name]
    check(tmp_path, sample, evaluator, [np.array([0.3, 0.7, 0.5])[: sample.n]])


@pytest.mark.parametrize("way", ["dense", "sparse"])
def test_long_gradients_are_multiplied_as_matrices(tmp_path, monkeypatch, way):
    monkeypatch.setattr(outer_products, "_FEW_PRODUCTS", 0)
    monkeypatch.setattr(outer_products, "_MANY_PRODUCTS", 0)
    monkeypatch.setattr(outer_products, "_DENSE_ADVANTAGE", 1000 if way == "dense" else 0)
    sums = [(op.SUM, *((op.SIN, f"v{j}") for j in range(first, first + 14))) for first in (0, 3, 20)]
    objective = (op.SUM, (op.POWER, sums[0], 2), (op.TIMES, sums[1], sums[2]), (op.TIMES, "v35", sums[0]))
    check(tmp_path, Sample(36, objective, [(op.ATAN, sums[2])]), "numpy")


@both_evaluators
@pytest.mark.parametrize("nonlinear_rows", [0, 2])
def test_many_linear_rows_after_the_nonlinear_ones(tmp_path, evaluator, nonlinear_rows):
    rng = np.random.default_rng(1)
    rows = [(op.EXP, "v1"), (op.TIMES, "v0", "v2")][:nonlinear_rows] + rng.normal(size=120).tolist()
    linear = {row: dict(enumerate(rng.normal(size=20))) for row in range(len(rows) + 1)}
    assert check(tmp_path, Sample(20, (op.COS, "v3"), rows, linear=linear), evaluator).name == evaluator
