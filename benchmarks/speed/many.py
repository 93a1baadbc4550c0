"""The speed-up of `solve_many` over a loop that builds and solves the same cases."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.reporting import note, table
from benchmarks.speed.sweeps import SWEEPS
from benchmarks.speed.timing import Settings, difference, make_solver
from benchmarks.speed.workloads import WORKLOADS
from pyomo_lop import solve_many
from pyomo_lop.batch.processes import usable_cores

_MODEL = "pendulum"


def build(size: int, value: float) -> Any:
    model = WORKLOADS[_MODEL].build(size)
    model.component(SWEEPS[_MODEL].parameter).set_value(value)
    return model


def report_many(evaluators: Sequence[str], size: int, count: int, settings: Settings) -> Iterator[str]:
    cases = SWEEPS[_MODEL].values(count)
    for evaluator in evaluators:
        yield f"### {count} cases of `{_MODEL}` with {size:,} variables, evaluator={evaluator}"
        yield _compare(partial(build, size), cases, evaluator, settings)
    yield "Times include building the models and starting local processes, but not starting the cluster."


def _compare(builder: Callable[[float], Any], cases: list[float], evaluator: str, settings: Settings) -> str:
    solver, cores = make_solver(evaluator, settings), usable_cores()
    started = time.perf_counter()
    expected = [solver.solve(builder(case)).iplop.objective for case in cases]
    loop = time.perf_counter() - started

    def row(label: str, **where: Any) -> list[object]:
        note(label)
        started = time.perf_counter()
        outcomes = solve_many(builder, cases, options=settings.for_iplop(evaluator), **where)
        seconds = time.perf_counter() - started
        worst = np.max([difference(a.objective, b) for a, b in zip(outcomes, expected, strict=True)])
        return [label, seconds, loop / seconds, sum(outcome.solved for outcome in outcomes), f"{worst:.0e}"]

    rows: list[list[object]] = [["a loop", loop, 1.0, None, None]]
    rows += [row(f"local processes: {workers}", workers=workers) for workers in sorted({1, cores})]
    if find_spec("distributed"):
        with _dask_executor(cores) as executor:
            rows.append(row(f"Dask workers: {cores}", executor=executor))
    return table(["run by", "seconds", "speed-up", "solved", "objectives differ by"], rows)


@contextmanager
def _dask_executor(workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        yield client.get_executor()
