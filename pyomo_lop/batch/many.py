"""Sweeps and scenarios: one solve for each case."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_lop.batch import task
from pyomo_lop.batch.dispatch import Finished, on_executor, on_local_processes
from pyomo_lop.batch.outcome import Outcome
from pyomo_lop.batch.processes import usable_cores
from pyomo_lop.batch.progress import ProgressBar
from pyomo_lop.errors import InputError, warn
from pyomo_lop.methods.options import parse_options
from pyomo_lop.plugin.translate.components import gather
from pyomo_lop.result import Status

_CANCELLED = Outcome(None, Status.INTERRUPTED, "Stopped by Ctrl-C before this case had finished.")


def solve_many(
    model: Any,
    cases: Iterable[Any],
    *,
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> list[Outcome]:
    """Solve every case in parallel, and return the outcomes in the order of the cases.

    `model` is a Pyomo model, which stays unchanged; each case then maps the names of mutable Params and of
    variables to values. Or it is a function that builds a model: `model(case)`, or with a `seed`,
    `model(case, generator)` with a NumPy generator for that case alone.

    Cases run on `workers` local processes (by default one a core), or on `executor`. An exception or a dead
    worker makes that case's outcome a failure, and Ctrl-C returns what has finished.
    """
    options = dict(options or {})
    _check(model, cases, options, seed, workers, executor)
    cases = list(cases)
    shared = task.pack_shared(model, options)
    tasks = {
        index: task.pack(f"case {index}", (case,) if seed is None else (case, _generator(seed, index)))
        for index, case in enumerate(cases)
    }
    workers = workers or usable_cores()
    if executor is None:
        finished = on_local_processes(shared, tasks, workers)
    else:
        finished = on_executor(executor, shared, tasks, workers)
    outcomes = _collect(finished, len(cases), progress)
    return [replace(outcome, case=case) for outcome, case in zip(outcomes, cases, strict=True)]


def check_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}.")


def _check(
    model: Any, cases: object, options: Mapping[str, Any], seed: object, workers: object, executor: object
) -> None:
    """Mistakes that would fail every case are raised at once."""
    parse_options(options)
    if isinstance(model, BlockData) or not callable(model):
        gather(model)
    if isinstance(cases, Mapping | str) or not isinstance(cases, Iterable):
        raise InputError(f"cases must be a list or other iterable of cases, not a {type(cases).__name__}.")
    if seed is not None:
        check_integer("seed", seed, 0)
    if workers is not None:
        check_integer("workers", workers, 1)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )


def _generator(seed: int, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


def _collect(finished: Finished, count: int, progress: bool | None) -> list[Outcome]:
    outcomes = [_CANCELLED] * count
    try:
        with contextlib.closing(ProgressBar(count, progress)) as bar, contextlib.closing(finished):
            for index, outcome in finished:
                outcomes[index] = outcome
                bar.advance(outcome.solved)
    except KeyboardInterrupt:
        warn(f"Stopped by Ctrl-C, with {outcomes.count(_CANCELLED)} of {count} cases unfinished.")
    if broken := [index for index, outcome in enumerate(outcomes) if outcome.traceback]:
        first = f"Case {broken[0]}: {outcomes[broken[0]].message}"
        warn(f"{len(broken)} of {count} cases ended in an error. {first}")
    return outcomes
