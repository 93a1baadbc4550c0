"""The contract of `Functions`: caching, undefined points, extreme shapes, threads and memory."""

import gc
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from nl_reference import computed
from nl_samples import Sample, both_evaluators, functions_of, needs_asl, read

from pyomo_lop.errors import EvaluationError
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.trees import Trees
from pyomo_lop.nl import make_problem, read_nl
from pyomo_lop.nl.asl.library import load_library
from pyomo_lop.plugin.translate.components import gather
from pyomo_lop.plugin.translate.translation import translate

NO_ROWS = np.zeros(0)


def point(*values):
    return np.array(values, float)


@both_evaluators
def test_the_latest_point_is_remembered_by_value(tmp_path, evaluator):
    functions = functions_of(tmp_path, Sample(1, (op.EXP, "v0"), [(op.POWER, "v0", 3)]), evaluator)
    x = point(2)
    gradient, jacobian = functions.derivatives(x)
    rows = functions.values(x)[1]
    assert functions.derivatives(x.copy())[1] is jacobian and functions.values(x.copy())[1] is rows
    x[0] = 1
    assert functions.hessian(x, 0.0, point(1)).values == pytest.approx([6])
    assert (rows[0], gradient[0], jacobian.values[0]) == pytest.approx((8, math.exp(2), 12))


@both_evaluators
@pytest.mark.parametrize(
    ("row", "x", "operation"),
    [
        ((op.LOG, "v0"), -1, "log(-1)"),
        ((op.EXP, "v0"), 3000, "exp(3000)"),
        ((op.ATAN, (op.DIVIDE, 1, "v0")), 0, "divide(1, 0)"),
        ((op.POWER, "v0", 2.5), -2, "pow(-2, 2.5)"),
        ((op.POWER, "v0", 2**32), 2, "pow(2, 4.29497e+09)"),
        ((op.TIMES, "v0", "v0"), 1e200, "multiply(1e+200, 1e+200)"),
    ],
)
def test_an_undefined_value_is_named_in_silence(tmp_path, capfd, evaluator, row, x, operation):
    functions = functions_of(tmp_path, Sample(1, (op.SIN, "v0"), [(op.COS, "v0"), row]), evaluator)
    for call in (functions.derivatives, functions.values, lambda x: functions.hessian(x, 1.0, point(1, 1))):
        with pytest.raises(EvaluationError) as caught:
            call(point(x))
        assert str(caught.value) == (
            f"constraint _scon[2] is undefined or not finite in {operation}, at _svar[1] = {x:.6g}"
        )
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert functions.values(point(0.5))[0] == pytest.approx(math.sin(0.5))
    assert capfd.readouterr() == ("", "")


@both_evaluators
@pytest.mark.parametrize("in_row", [False, True])
def test_a_value_without_a_gradient(tmp_path, capfd, evaluator, in_row):
    root = (op.SQRT, "v0")
    functions = functions_of(tmp_path, Sample(1, 0.0 if in_row else root, [root if in_row else 1]), evaluator)
    subject = r"constraint _scon\[1\]" if in_row else "the objective"
    for _ in range(2):
        with pytest.raises(EvaluationError, match=rf"the gradient of {subject} .* sqrt\(0\)"):
            functions.hessian(point(0), 1.0, point(1))
    assert functions.values(point(0))[0] == 0
    assert functions.hessian(point(1), 1.0, point(1)).values == pytest.approx([-0.25])
    assert capfd.readouterr() == ("", "")


@both_evaluators
def test_a_gradient_without_a_hessian(tmp_path, evaluator):
    functions = functions_of(tmp_path, Sample(1, (op.POWER, "v0", 1.5), linear={0: {0: 1}}), evaluator)
    assert functions.values(point(0))[0] == 0
    assert functions.derivatives(point(0))[0] == [1]
    with pytest.raises(EvaluationError, match=r"the Hessian of the objective .* pow\(0, 1.5\)"):
        functions.hessian(point(0), 1.0, NO_ROWS)
    assert functions.hessian(point(0), 0.0, NO_ROWS).values == [0]


@both_evaluators
def test_a_constant_needs_no_derivative(tmp_path, evaluator):
    objective = (op.TIMES, (op.POWER, "v0", 3), (op.PLUS, 1, (op.SQRT, 0)))
    f, _, gradient, _, hessian = computed(
        functions_of(tmp_path, Sample(1, objective), evaluator), point(2), 1, NO_ROWS
    )
    assert (f, gradient[0], hessian[0, 0]) == (8, 12, 12)


CUBE = (op.POWER, "v0", 3)
GUARDED = {
    "if": Sample(1, (op.IF, (op.GT, "v0", 0), (op.EXP, (op.LOG, "v0")), CUBE)),
    "defined variable": Sample(1, (op.IF, (op.GT, "v0", 0), "v1", CUBE), defined=[({}, (op.SQRT, "v0"))]),
    "and": Sample(1, (op.IF, (op.AND, (op.GT, "v0", 0), (op.GT, (op.LOG, "v0"), 1)), 7, CUBE)),
    "min": Sample(1, (op.MIN, (op.SQRT, (op.SIN, (op.PLUS, "v0", 2))), CUBE)),
    "condition": Sample(1, (op.IF, (op.LT, (op.SQRT, (op.SIN, (op.PLUS, "v0", 2))), 1), CUBE, 7)),
}


@both_evaluators
@pytest.mark.parametrize("name", GUARDED)
def test_what_is_not_chosen_may_be_undefined(tmp_path, evaluator, name):
    f, _, gradient, _, hessian = computed(
        functions_of(tmp_path, GUARDED[name], evaluator), point(-2), 1, NO_ROWS
    )
    assert (f, gradient[0], hessian[0, 0]) == (-8, 12, -12)


@both_evaluators
def test_an_undefined_condition_is_an_error(tmp_path, evaluator):
    functions = functions_of(tmp_path, Sample(1, (op.IF, (op.GT, (op.LOG, "v0"), 0), 1, "v0")), evaluator)
    with pytest.raises(EvaluationError, match="log"):
        functions.values(point(-1))


def test_describing_an_undefined_point(tmp_path):
    (tmp_path / "sample.col").write_text("flow\nlevel\nother\n")
    (tmp_path / "sample.row").write_text("balance\ncost\n")
    nl = read(tmp_path, Sample(3, rows=[(op.LOG, "v1")], linear={0: {0: 2, 1: 0}}))
    assert Trees(nl).describe_undefined(point(5, -3, 0)) == (
        "constraint balance is undefined or not finite in log(-3), at level = -3, flow = 5"
    )
    assert Trees(nl).describe_undefined(point(5, 3, 0)) is None
    assert "level = -3" in make_problem(nl).trees.describe_undefined(point(5, -3, 0))


@both_evaluators
def test_a_sum_of_100_000_terms(tmp_path, evaluator):
    n = 100_000
    functions = functions_of(
        tmp_path, Sample(n, (op.SUM, *((op.POWER, f"v{j}", 2) for j in range(n)))), evaluator
    )
    x = np.linspace(-1, 2, n)
    assert functions.name == evaluator
    assert functions.values(x)[0] == pytest.approx(x @ x)
    np.testing.assert_allclose(functions.derivatives(x)[0], 2 * x)
    hessian = functions.hessian(x, 1.0, NO_ROWS)
    assert np.array_equal(hessian.values, np.full(n, 2.0))
    assert functions.hessian(x + 1, 1.0, NO_ROWS) is hessian
    assert np.array_equal(functions.hessian(x, 3.0, NO_ROWS).values, np.full(n, 6.0))


@both_evaluators
@pytest.mark.parametrize("depth", [900, 5000])
def test_deep_nesting(tmp_path, evaluator, depth):
    expression, value, first, second = "v0", 0.8, 1.0, 0.0
    for _ in range(depth):
        expression = (op.SIN, expression)
        second = math.cos(value) * second - math.sin(value) * first**2
        value, first = math.sin(value), math.cos(value) * first
    f, _, gradient, _, hessian = computed(
        functions_of(tmp_path, Sample(1, expression), evaluator), point(0.8), 1, NO_ROWS
    )
    assert (f, gradient[0], hessian[0, 0]) == pytest.approx((value, first, second), rel=1e-9)


@both_evaluators
def test_a_chain_of_additions_too_deep_for_recursion(tmp_path, evaluator):
    expression = (op.EXP, "v0")
    for _ in range(60_000):
        expression = (op.PLUS, expression, "v0")
    assert functions_of(tmp_path, Sample(1, expression), evaluator).derivatives(point(0))[0] == [60_001]


@both_evaluators
def test_defined_variables_are_not_expanded(tmp_path, evaluator):
    """Written out, this expression would have 2²⁰⁰ leaves."""
    defined = [({}, (op.TIMES, 0.5, (op.PLUS, f"v{k}", f"v{k}"))) for k in range(200)]
    functions = functions_of(tmp_path, Sample(1, (op.POWER, "v200", 3), defined=defined), evaluator)
    assert functions.hessian(point(2), 1.0, NO_ROWS).values == [12]


@both_evaluators
def test_one_variable_times_a_long_sum_is_sparse(tmp_path, evaluator):
    n = 30_000
    objective = (op.TIMES, "v0", (op.SUM, *((op.SIN, f"v{j}") for j in range(1, n))))
    assert functions_of(tmp_path, Sample(n, objective), evaluator).hessian_pattern.size == 2 * (n - 1)


@both_evaluators
def test_a_huge_dense_hessian_is_noticed_without_being_formed(tmp_path, evaluator):
    n = 30_000
    functions = functions_of(
        tmp_path, Sample(n, (op.POWER, (op.SUM, *(f"v{j}" for j in range(n))), 2)), evaluator
    )
    assert functions.derivatives(np.ones(n))[0][0] == 2 * n
    assert functions.has_dense_term


@both_evaluators
def test_threads_evaluate_separate_models(tmp_path, evaluator):
    files = [read(tmp_path, Sample(1, (op.TIMES, k, (op.LOG, "v0")))) for k in range(1, 5)]

    def work(nl):
        total = 0.0
        for _ in range(50):
            functions = make_problem(nl, evaluator).functions
            with pytest.raises(EvaluationError):
                functions.values(point(-1))
            total += functions.hessian(point(1), 1.0, NO_ROWS).values[0]
        return total

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, files)) == [-50, -100, -150, -200]


@needs_asl
def test_asl_needs_no_file_and_is_freed_with_the_problem(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    gc.collect()
    library, freed = load_library(), []
    free = library._free
    functions = functions_of(tmp_path, Sample(1, (op.EXP, "v0")), "asl")
    monkeypatch.setattr(library, "_free", lambda handle: (freed.append(handle), free(handle)))
    (tmp_path / "sample.nl").unlink()
    assert functions.values(point(0))[0] == 1
    assert not list(scratch.iterdir()) and not freed
    del functions
    assert len(freed) == 1


@needs_asl
def test_without_a_temporary_folder_numpy_steps_in(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    assert functions_of(tmp_path, Sample(1, (op.EXP, "v0")), "auto").name == "numpy"


@needs_asl
@pytest.mark.parametrize(
    ("size", "width", "expected"), [(50, 2, "asl"), (5000, 2, "numpy"), (200, 100, "asl")]
)
def test_auto_takes_numpy_for_large_models_with_sparse_hessians(size, width, expected, tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size + width))
    m.rows = pyo.Constraint(
        range(size), rule=lambda m, i: pyo.sin(sum(m.x[i + k] for k in range(width))) <= 0
    )
    m.write(path := str(tmp_path / "chain.nl"))
    assert make_problem(read_nl(path), "auto").functions.name == expected


@pytest.mark.parametrize("gaps", [False, True])
def test_a_regression_goes_to_dense_products(gaps):
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    design = rng.normal(size=(400, 40)) * (rng.random((400, 40)) > 0.2 * gaps)
    m.w = pyo.Var(range(40), initialize=0.01)
    m.loss = pyo.Objective(
        expr=sum(
            pyo.exp(-sum(a * w for a, w in zip(row, m.w.values(), strict=True))) for row in design.tolist()
        )
    )
    translation = translate(gather(m), "auto")
    functions, x = translation.problem().functions, translation.file.start
    assert functions.name == "numpy"
    expected = np.tril(design.T * np.exp(-design @ x) @ design)
    assert functions.hessian(x, 1.0, np.zeros(0)).csr.toarray() == pytest.approx(expected)
