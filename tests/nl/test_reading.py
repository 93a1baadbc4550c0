"""What is read from a file, in all the forms that files come in."""

import codecs
import gzip

import numpy as np
import pyomo.environ as pyo
import pytest
from nl_reference import computed, expected
from nl_samples import Sample, both_evaluators, everything, read

from pyomo_lop.errors import InputError
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.nl import make_problem, read_nl
from pyomo_lop.problem.model import Names

INF = np.inf
TEXT = everything().text()
VARIANTS = {
    "text": TEXT,
    "binary": everything().binary(),
    "big-endian": everything().binary(">"),
    "CRLF": TEXT.replace(b"\n", b"\r\n"),
    "CR": TEXT.replace(b"\n", b"\r"),
    "byte-order mark": codecs.BOM_UTF8 + TEXT,
    "UTF-16": TEXT.decode().encode("utf-16"),
    "UTF-16 without a mark": TEXT.decode().encode("utf-16-be"),
    "UTF-32": TEXT.decode().encode("utf-32"),
    "no final newline": TEXT[:-1],
    "end-of-file character": TEXT + b"\x1a",
    "blank lines": b"\n" + TEXT.replace(b"\n", b"\n\n"),
    "indented": b"  " + TEXT.replace(b"\n", b"\n  "),
    "tabs and trailing spaces": TEXT.replace(b" ", b"\t").replace(b"\n", b"  \n"),
    "comments in a code page": TEXT.replace(b"\n", "\t#Größe 表 o2\n".encode("gbk", "replace")),
    "old header": b"g\n 3 3 1\n 3 1\n 0 0\n 3 3\n 0 0\n 0 0\n" + TEXT.split(b"\n", 7)[7],
    "short and long integers": TEXT.replace(b"\nn2.0\n", b"\ns2\n").replace(b"\nn3.0\n", b"\nl3\n"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_every_form_of_a_file_gives_the_same_problem(tmp_path, name):
    problem = make_problem(read(tmp_path, VARIANTS[name]))
    assert problem.maximise and problem.has_objective
    assert problem.start.tolist() == [0.25, 0, 2]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-1, 0, -INF], [4, INF, 12345678.125])
    assert (problem.row_lower.tolist(), problem.row_upper.tolist()) == ([1, -INF, -INF], [1, INF, INF])
    assert (problem.pairs.rows.tolist(), problem.pairs.variables.tolist()) == ([2], [1])
    assert problem.linear_rows.tolist() == [False, False, True]
    assert problem.start_duals.tolist() == [0, 3, 0]
    assert problem.start_bound_duals.tolist() == [0, 0.5, 0]
    scaling = problem.user_scaling
    assert (scaling.objective, scaling.rows.tolist(), scaling.variables.tolist()) == (1, [1] * 3, [1, 10, 1])
    arguments = np.array([0.7, 0.4, 1.9]), 0.5, np.array([1.0, -2.0, 3.0])
    for found, wanted in zip(
        computed(problem.functions, *arguments), expected(everything(), *arguments), strict=True
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_numbers_in_a_long_file_are_read_exactly(tmp_path):
    rng = np.random.default_rng(0)
    words = [
        "0",
        "-0",
        "+5",
        "007",
        "99999999",
        "-99999999",
        "100000000",
        "1e5",
        "-1E-3",
        ".5",
        "5.",
        "1e-320",
    ]
    words += [
        str(number) for number in rng.integers(-(10**10), 10**10, 30_000) // 10 ** rng.integers(0, 10, 30_000)
    ]
    words += map(repr, rng.normal(size=10_000).tolist())
    start = f"x{len(words)}\n" + "".join(f"{index} {word}\n" for index, word in enumerate(words))
    content = Sample(len(words)).text().replace(b"x0\n", start.encode())
    assert read(tmp_path, content).start.tolist() == list(map(float, words))
    for word in (b"-", b"1:2", b"12\xb9", b"1_0"):
        with pytest.raises(InputError, match="line 40014: expected a number"):
            read(tmp_path, content.replace(b"\n39999 %s\n" % words[39999].encode(), b"\n39999 %s\n" % word))


@both_evaluators
@pytest.mark.parametrize("n", [0, 2])
@pytest.mark.parametrize("rows", [[], [3.0]])
@pytest.mark.parametrize("objective", [None, 5.0])
def test_empty_parts(tmp_path, evaluator, n, rows, objective):
    problem = make_problem(read(tmp_path, Sample(n, objective, rows)), evaluator)
    f, c, gradient, jacobian, hessian = computed(problem.functions, problem.start, 1.0, np.ones(len(rows)))
    assert (f, c.tolist(), gradient.tolist()) == (objective or 0, rows, [0] * n)
    assert jacobian.shape == (len(rows), n) and not hessian.any()
    assert not problem.has_objective
    assert problem.start_duals is problem.start_bound_duals is problem.user_scaling is None


def test_pyomos_file_for_a_model_without_variables(tmp_path):
    assert read(tmp_path, Sample(0).text() + b"k-1\n").n == 0


@both_evaluators
def test_only_the_first_objective_and_what_it_uses_are_evaluated(tmp_path, evaluator):
    content = Sample(1, (op.EXP, "v0"), defined=[({}, (op.LOG, "v0"))]).text()
    content = content.replace(b" 1 0 1 0 0\n", b" 1 0 2 0 0\n").replace(b"O0 0\n", b"O1 1\nv1\nO0 0\n")
    problem = make_problem(read(tmp_path, content), evaluator)
    assert problem.functions.values(np.zeros(1))[0] == 1
    assert not problem.maximise and problem.functions.name == evaluator


def test_segments_and_entries_in_any_order(tmp_path):
    header = Sample(2, None, [0, 0], [None, None], {0: {0: 0, 1: 0}}).header()
    body = b"J0 2\n1 5\n0 7\nb\n3\n3\nV3 0 0\no44\nv1\nV2 1 0\n3 2\nn1\nC1\nv2\nr\n3\n3\nC0\nv3\n"
    functions = make_problem(read(tmp_path, header + body)).functions
    assert functions.values(np.array([1.0, 0.0]))[1].tolist() == [8, 3]
    assert functions.derivatives(np.array([1.0, 0.0]))[1].csr.toarray().tolist() == [[7, 6], [0, 2]]


@both_evaluators
def test_all_four_kinds_of_pair_keep_their_constants(tmp_path, evaluator):
    sample = Sample(
        4,
        None,
        rows=[1.0, 2.0, 3.0, (op.PLUS, (op.POWER, "v0", 2), 4)],
        linear={row: {row: 1} for row in range(4)},
        bounds=[(3,), (2, 0), (1, 0), (0, -1, 1)],
        row_bounds=[(5, 3, 4), (5, 2, 3), (5, 1, 2), (5, 0, 1)],
    )
    problem = make_problem(read(tmp_path, sample), evaluator)
    assert problem.pairs.variables.tolist() == [3, 2, 1, 0]
    assert problem.functions.values(np.ones(4))[1].tolist() == [2, 3, 4, 6]
    assert np.isinf(problem.row_lower).all() and np.isinf(problem.row_upper).all()


def test_bounds_may_be_huge_or_crossed(tmp_path):
    nl = read(tmp_path, Sample(4, bounds=[(0, -1e19, 1e30), (0, 2, 1), (2, 1e20), (4, 1e20)]))
    assert (nl.lower.tolist(), nl.upper.tolist()) == ([-INF, 2, 1e20, 1e20], [INF, 1, INF, 1e20])


def test_a_file_from_pyomo_with_names_and_suffixes(tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["größe", "b #c"], initialize=2)
    model.total = pyo.Expression(expr=pyo.log(model.x["größe"]) + 3 * model.x["b #c"])
    model.limit = pyo.Constraint(expr=model.total**2 <= 9)
    model.cost = pyo.Objective(expr=model.total)
    given = {"dual": {model.limit: -4}, "scaling_factor": [(model.cost, 0.5), (model.limit, 8)]}
    given |= {"ipopt_zL_in": [(model.x["größe"], 3)], "ipopt_zU_in": [(model.x["größe"], -1)]}
    for name, values in given.items():
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
        model.component(name).update(values)
    (folder := tmp_path / "mes modèles").mkdir()
    model.write(str(folder / "un modèle.nl"), io_options={"symbolic_solver_labels": True})
    problem = make_problem(read_nl(folder / "un modèle.nl"))
    assert problem.names.row(0) == "limit" and problem.names.variable(1) == model.x["b #c"].name
    assert problem.functions.values(problem.start)[0] == pytest.approx(pyo.value(model.cost))
    assert (problem.start_duals.tolist(), problem.start_bound_duals.tolist()) == ([-4], [2, 0])
    assert (problem.user_scaling.objective, problem.user_scaling.rows.tolist()) == (0.5, [8])


def test_a_suffix_named_dual(tmp_path):
    assert make_problem(read(tmp_path, Sample(1, rows=[0], suffixes=[(5, "dual", {0: 2})]))).start_duals == [
        2
    ]


def test_names_stay_text_and_stale_ones_are_ignored(tmp_path):
    (tmp_path / "sample.col").write_bytes(b"caf\xe9\r\n\x1b[2Jx\r\n")
    (tmp_path / "sample.row").write_text("a\nb\nc\nd\n")
    names = read(tmp_path, Sample(2, rows=[0])).names
    assert [names.variable(0), names.variable(1), names.row(0)] == ["caf\\xe9", "\\x1b[2Jx", "_scon[1]"]
    assert read_nl(tmp_path / "sample.nl", Names(variable=lambda j: "given")).names.variable(0) == "given"


def edited(old, new):
    assert TEXT.count(old) == 1
    return TEXT.replace(old, new)


REFUSALS = [
    (b"", "is empty"),
    (b"# diet\nvar x >= 0;\nminimize cost: x;\n", r"is an AMPL model \(.mod\)"),
    (b"import pyomo.environ\n", "is a Pyomo script"),
    (gzip.compress(TEXT, mtime=0), "is compressed"),
    (b"hello\n", "not a .nl file.*'hello'"),
    (TEXT[:40], "line 5: the file ends inside its ten-line header"),
    (edited(b" 3 3 1 0 0\n", b" 3000000000 3 1 0 0\n"), "line 2: the header claims 3000000000 variables"),
    (edited(b" 3 3 1 0 0\n", b" 3 -3 1 0 0\n"), "line 2: expected at least 3 counts"),
    (edited(b" 3 3 1 0 0\n", b" 3 3 1 0 0 1\n"), r"logical constraints .*_slogcon\[1\]"),
    (edited(b"1\n 0 0 0 0 0\n", b"1\n 1 0 0 0 0\n"), r"integer variables are not supported: _svar\[3\]\."),
    (edited(b"3 3 3\n 0 0 0 1\n 0 0 0", b"2 3 1\n 0 0 0 1\n 0 0 1"), r"integer .*: _svar\[1\]\."),
    (edited(b"priority", b"sosno"), r"line 13: SOS constraints .*_svar\[3\]"),
    (edited(b"o11\n", b"o60\n"), r"line 39: unsupported operator numberof \(o60\), in constraint _scon\[2\]"),
    (edited(b"o43\n", b"o99\n"), "line 30: unknown operator o99"),
    (edited(b"n-2.5\n", b"nnan\n"), r"line 45: a constant is NaN, in constraint _scon\[3\]"),
    (edited(b"1 -7.0\n", b"1 nan\n"), r"the coefficient of _svar\[2\] is NaN, in constraint _scon\[3\]"),
    (edited(b"0 0.25\n", b"0 NaN\n"), r"the starting value for _svar\[1\] is NaN"),
    (edited(b"\n4 1.0\n", b"\n4 nan\n"), r"a bound of constraint _scon\[1\] is NaN"),
    (edited(b"\n4 1.0\n", b"\n2 inf\n"), "no number lies within the bounds"),
    (edited(b"0 0.25\n", b"0 0,25\n"), "line 64: expected a number, found '0,25'"),
    (edited(b"1 10.0\n", b"1 -10.0\n"), r"the scaling_factor of _svar\[2\] is negative"),
    (edited(b"o43\nv2\n", b"o43\nv5\n"), "line 31: 5 is not a valid variable"),
    (edited(b"o43\nv2\n", b"o43\n"), "line 30: the expression ends here, lacking operands"),
    (edited(b"o43\nv2\n", b"v2\nv2\n"), "line 30: the expression ends here, but more follows"),
    (edited(b"o43\nv2\n", b"o43\nh1:a\n"), "only an external function can take a string"),
    (edited(b"o3\nv3\n", b"o3\nv4\n"), "a defined variable is used before its definition"),
    (edited(b"C2\nn-2.5\n", b""), "segment C2 is missing"),
    (edited(b"C2\n", b"C1\n"), "this segment is given twice"),
    (edited(b"1 -7.0\n", b"0 -7.0\n"), "this variable is listed twice"),
    (edited(b"5 1 2\n", b"5 1 4\n"), "4 is not a valid variable"),
    (edited(b"x2\n", b"x2000000000\n"), "should have 2000000000 lines but has 2"),
    (TEXT[: TEXT.index(b"G0")], "the G segments have 0 entries, but the header says 3"),
    (everything().binary()[:-5], r"byte \d+: the file ends inside this record"),
    (everything().binary().replace(b"C\x01", b"?\x01"), r"byte \d+: no record starts with 0x3f"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message[:40] for _, message in REFUSALS])
def test_refusals_give_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"sample\.nl.*{message}"):
        read(tmp_path, content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.nl"):
        read_nl(tmp_path / "absent.nl")


def test_a_defined_variable_may_be_left_out_only_if_nothing_uses_it(tmp_path):
    def without_the_first(objective):
        sample = Sample(1, objective, defined=[({}, (op.SIN, "v0")), ({}, (op.EXP, "v0"))])
        return sample.text().replace(b"V1 0 0\no41\nv0\n", b"")

    assert make_problem(read(tmp_path, without_the_first("v2"))).functions.values(np.zeros(1))[0] == 1
    with pytest.raises(InputError, match="segment V1 is missing"):
        read(tmp_path, without_the_first((op.PLUS, "v1", "v2")))
