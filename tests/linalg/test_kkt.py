import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from pyomo_lop.arrays import Pattern, SparseMatrix
from pyomo_lop.linalg.backends import Multifrontal
from pyomo_lop.linalg.kkt import KktSystem, SingularSystem
from pyomo_lop.linalg.threads import PerThread

SOLVERS = ["qdldl", "feral"]


def matrix(values):
    entries = sparse.coo_array(sparse.csr_array(values))
    pattern = Pattern(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.shape)
    return SparseMatrix(pattern, entries.data.astype(float))


def factorised(hessian, jacobian, solver="auto", primal=0.0, dual=0.0):
    hessian, jacobian = matrix(sparse.tril(hessian)), matrix(jacobian)
    kkt = KktSystem(hessian.pattern, jacobian.pattern, solver)
    kkt.factorise(hessian, jacobian, np.full(kkt.n, primal), np.full(kkt.m, dual))
    return kkt


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(5))
def test_solution_matches_a_dense_solve(solver, seed):
    random = np.random.default_rng(seed)
    half = random.normal(size=(9, 9)) * (random.random((9, 9)) < 0.4)
    hessian, jacobian, rhs = half + half.T, random.normal(size=(4, 9)), random.normal(size=13)
    kkt = factorised(hessian, jacobian, solver, primal=0.5, dual=1e-3)
    full = np.block([[hessian + (0.5 + kkt.shift) * np.eye(9), jacobian.T], [jacobian, -1e-3 * np.eye(4)]])
    assert np.concatenate(kkt.solve(rhs[:9], rhs[9:])) == pytest.approx(np.linalg.solve(full, rhs), abs=1e-7)
    assert (np.linalg.eigvalsh(full) < 0).sum() == 4


@pytest.mark.parametrize("solver", SOLVERS)
def test_only_curvature_along_the_constraints_is_corrected(solver):
    hessian = np.diag([-3.0, 1.0])
    assert factorised(hessian, [[1.0, 0.0]], solver).shift == 0
    assert 3 < factorised(hessian, [[0.0, 1.0]], solver).shift <= 300


@pytest.mark.parametrize("solver", SOLVERS)
def test_dependent_rows_need_no_shift(solver):
    kkt = factorised(np.eye(2), [[1.0, 1.0], [2.0, 2.0]], solver)
    assert kkt.shift == 0
    assert kkt.solve(np.zeros(2), np.array([2.0, 4.0]))[0] == pytest.approx([1, 1])


def test_a_dense_row_and_column_stay_sparse():
    n = 100_000
    arrow = sparse.eye_array(n, format="lil")
    arrow[n - 1, :] = 1e-3
    arrow[n - 1, n - 1] = 1.0
    kkt = factorised(arrow, np.ones((1, n)))
    assert kkt.linear_solver == "qdldl"
    assert kkt.solve(np.zeros(n), np.ones(1))[0].sum() == pytest.approx(1)


def test_high_fill_goes_to_the_multifrontal_code():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    cube = sparse.kronsum(sparse.kronsum(line, line), line)
    kkt = factorised(cube, np.zeros((0, 8000)))
    assert kkt.linear_solver == "feral"
    assert kkt.solve(cube @ np.ones(8000), np.zeros(0))[0] == pytest.approx(np.ones(8000))


def test_control_of_the_heat_equation_needs_neither_pivoting_nor_refinement(monkeypatch):
    """Both diagonal blocks are tiny, so that only 2×2 pivots are stable."""
    n, solves, solve = 90, [], Multifrontal.solve
    monkeypatch.setattr(
        Multifrontal, "solve", lambda self, rhs: solves.append(self.pivots) or solve(self, rhs)
    )
    line = sparse.diags_array([-40.0, 81.0, -40.0], offsets=[0, 1, 2], shape=(n, n + 2))
    rows = sparse.kron(sparse.eye_array(n), line) - sparse.kron(
        sparse.eye_array(n, k=-1), sparse.eye_array(n, n + 2, k=1)
    )
    kkt = factorised(1e-7 * sparse.eye_array(rows.shape[1]), rows)
    random = np.random.default_rng(0)
    x, q = random.normal(size=kkt.n), 1e-7 * random.normal(size=kkt.m)
    assert kkt.solve(1e-7 * x + rows.T @ q, rows @ x)[0] == pytest.approx(x, abs=1e-5)
    assert solves == [False]


@pytest.mark.parametrize("cost", [1.0, 1e-9, 0.0])
def test_controls_on_a_grid_may_cost_little_or_nothing(cost):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(12, 12))
    rows = sparse.hstack([sparse.kronsum(sparse.kronsum(line, line), line), -sparse.eye_array(12**3)])
    hessian = sparse.diags_array(np.repeat([1.0, cost], 12**3))
    kkt, random = factorised(hessian, rows), np.random.default_rng(0)
    x, q = random.normal(size=kkt.n), random.normal(size=kkt.m)
    assert kkt.solve(hessian @ x + rows.T @ q, rows @ x)[0] == pytest.approx(x, abs=1e-5)
    assert kkt.shift == 0 and kkt.linear_solver == "feral"


def test_small_rows_are_regularised_in_their_own_scale():
    # The Schur complement, 1e-14, is far below the light regularisation.
    n = 600
    kkt = factorised(sparse.eye_array(n), 1e-7 * sparse.eye_array(n))
    assert kkt.solve(np.zeros(n), np.full(n, 1e-7))[0] == pytest.approx(np.ones(n))


def test_stalled_refinement_goes_over_to_pivoting():
    # Third differences are singular to within any regularisation, in any scaling.
    n = 600
    rows = sparse.diags_array([1.0, -3.0, 3.0, -1.0], offsets=range(4), shape=(n - 3, n))
    kkt = factorised(sparse.eye_array(n), rows)
    assert kkt.linear_solver == "qdldl"
    dx = kkt.solve(np.zeros(n), np.full(n - 3, 1e-8))[0]
    assert rows @ dx == pytest.approx(np.full(n - 3, 1e-8), rel=1e-2)
    assert kkt.linear_solver == "feral"


@pytest.mark.parametrize("seed", range(3))
def test_unstable_static_pivots_give_neither_a_false_shift_nor_a_bad_step(seed):
    """Most variables have no curvature, and the rows are equations: nothing but δ keeps the pivots apart."""
    random, n, m = np.random.default_rng(seed), 400, 380
    bands = [100 * random.uniform(0.5, 1, m), random.uniform(-30, 30, m), random.uniform(-30, 30, m)]
    rows = sparse.diags_array(bands, offsets=[0, 1, 20], shape=(m, n))
    hessian = sparse.diags_array(1.0 * (np.arange(n) >= m))
    kkt, x, q = factorised(hessian, rows), random.normal(size=n), random.normal(size=m)
    assert kkt.solve(hessian @ x + rows.T @ q, rows @ x)[0] == pytest.approx(x, abs=1e-5)
    assert kkt.shift == 0


def test_numbers_that_are_not_finite_are_reported():
    with pytest.raises(SingularSystem):
        factorised(np.eye(2), [[1.0, 1.0]], primal=np.nan)


def test_an_analysis_is_reused():
    hessian, jacobian = matrix(np.eye(2)).pattern, matrix([[1.0, 1.0]]).pattern
    assert KktSystem.reusing(hessian, jacobian, "auto") is KktSystem.reusing(hessian, jacobian, "auto")


@pytest.mark.filterwarnings("error")
def test_a_system_may_move_between_threads():
    hessian, jacobian = matrix(2 * np.eye(2)), matrix(np.zeros((0, 2)))
    systems = [KktSystem(hessian.pattern, jacobian.pattern, "feral")]

    def step():
        systems[0].factorise(hessian, jacobian, np.zeros(2), np.zeros(0))
        return systems[0].solve(np.ones(2), np.zeros(0))[0]

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(step).result() == pytest.approx(step()) == [0.5, 0.5]
        pool.submit(systems.clear).result()
    gc.collect()


def test_a_collection_may_strike_while_orphans_are_cleared():
    class Cycle:
        def __init__(self):
            self.holder, self.itself = PerThread(list), self
            self.holder.get()

    thresholds, holder = gc.get_threshold(), PerThread(list)
    gc.disable()
    try:
        for _ in range(3000):
            Cycle()
        gc.set_threshold(gc.get_count()[0] + 100)
        gc.enable()
        assert holder.get() == []
    finally:
        gc.set_threshold(*thresholds)
        gc.enable()
