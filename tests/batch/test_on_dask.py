"""A real cluster on the loopback interface."""

import importlib.util
import logging
import sys

import cloudpickle
import pytest
from batch_support import nearest, solutions, troubled

from models import CASES
from pyomo_lop import multistart, solve_many

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def executor():
    """Two cases share the worker, and the first death fails both."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client.get_executor()


def test_a_sweep_keeps_its_order(executor):
    cases = [{"target": target} for target in (4, 2, 2, -1)]
    assert solutions(solve_many(nearest(), cases, executor=executor)) == [4, 2, 2, 1]


def test_multistart_finds_both_local_minima(executor):
    found = multistart(CASES["bard_bilevel"].build(), 8, executor=executor)
    assert {round(each.objective, 4) for each in found.solutions} == {17, 25}


def test_workers_need_none_of_the_callers_files(executor, tmp_path, monkeypatch):
    path = tmp_path / "private_model.py"
    path.write_text("from batch_support import nearest\ndef build(case): return nearest(2 * case)\n")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    monkeypatch.setitem(sys.modules, path.stem, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    path.unlink()
    assert "No module named 'private_model'" in solve_many(module.build, [1], executor=executor)[0].message
    cloudpickle.register_pickle_by_value(module)
    try:
        assert solutions(solve_many(module.build, [1, 2], executor=executor)) == [2, 4]
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def test_a_dead_worker_does_not_take_its_other_case_along(executor):
    outcomes = solve_many(troubled, ["slow", "die", 2.0, "raise"], executor=executor)
    assert solutions(outcomes) == [9, None, 2, None]
    assert "KilledWorker" in outcomes[1].message
