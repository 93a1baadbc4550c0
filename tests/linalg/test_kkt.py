import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from pyomo_lop.arrays import Pattern, SparseMatrix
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


def test_stalled_refinement_goes_over_to_pivoting():
    # The Schur complement, 1e-14, is far below the static regularisation.
    n = 600
    kkt = factorised(sparse.eye_array(n), 1e-7 * sparse.eye_array(n))
    assert kkt.linear_solver == "qdldl"
    assert kkt.solve(np.zeros(n), np.full(n, 1e-7))[0] == pytest.approx(np.ones(n))
    assert kkt.linear_solver == "feral"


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
