"""One case as bytes, and its solve in a worker. Nothing travels through files."""

from __future__ import annotations

import io
import pickle
import traceback
import weakref
from collections.abc import Mapping
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import Param, Var
from pyomo.core.base.block import BlockData

from pyomo_lop.batch.allocator import keeping_freed_memory
from pyomo_lop.batch.outcome import Outcome, by_name
from pyomo_lop.errors import InputError
from pyomo_lop.plugin.solvers.fresh import solve_fresh
from pyomo_lop.result import Status


class _Pickler(cloudpickle.Pickler):
    """Unlike pickle, it takes lambdas, the functions of scripts, and Pyomo.DAE's weak references."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is weakref.ref and (target := value()) is not None:
            return weakref.ref, (target,)
        return super().reducer_override(value)


def pack(what: str, value: object) -> bytes:
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(value)
    except Exception as error:
        advice = "If the model is the cause, pass solve_many a function that builds it."
        raise InputError(f"Cannot send {what} to a worker ({error}). {advice}") from error
    return stream.getvalue()


def pack_shared(source: Any, options: Mapping[str, Any]) -> bytes:
    # A block refers to its model only weakly, so the worker must hold on to that too.
    owner = source.model() if isinstance(source, BlockData) else None
    return pack("the model or its options", (owner, source, options))


def run(shared: bytes, own: bytes) -> Outcome:
    """Every case unpacks its own model, so that none depends on those before it."""
    try:
        with keeping_freed_memory():
            # The collector would walk the growing model again and again.
            with PauseGC():
                _owner, source, options = pickle.loads(shared)
                arguments = pickle.loads(own)
                is_model = isinstance(source, BlockData)
                model = _with_values(source, arguments[0]) if is_model else source(*arguments)
            return _solve(model, options)
    except (Exception, SystemExit) as error:
        return failure(error)


def failure(error: BaseException) -> Outcome:
    lines = traceback.format_exception(error)
    return Outcome(None, Status.FAILURE, f"{type(error).__name__}: {error}", traceback="".join(lines))


def _with_values(model: Any, case: Any) -> Any:
    if not isinstance(case, Mapping):
        raise InputError(f"A case for a model is a dictionary from names to values, not {case!r}.")
    variables = by_name(model, Var) if case else {}
    for name, value in case.items():
        target = variables[name] if name in variables else model.find_component(name)
        if target is None or target.ctype not in (Param, Var):
            raise InputError(f"The model has no Param or Var named {name!r}.")
        if target.ctype is Param and not target.parent_component().mutable:
            raise InputError(f"Param {name} cannot change. Declare it with mutable=True.")
        if not target.is_indexed():
            _assign(target, value)
        elif isinstance(value, Mapping):
            for index, each in value.items():
                _assign(target[index], each)
        else:
            raise InputError(f"{name} is indexed, so its value is a dictionary from indices to numbers.")
    return model


def _assign(target: Any, value: Any) -> None:
    if target.ctype is Var:
        target.set_value(value, skip_validation=True)
    else:
        target.set_value(value)


def _solve(model: Any, options: Mapping[str, Any]) -> Outcome:
    solution = solve_fresh(model, options, None)
    solved = {id(variable): value for variable, value in solution.values()}
    values = {name: solved.get(id(each), each.value) for name, each in by_name(model, Var).items()}
    suffixes = {
        suffix: {component.name: number for component, number in solution.suffix(suffix)}
        for suffix in solution.imported_suffixes()
    }
    known = {name: value for name, value in values.items() if value is not None}
    return Outcome(None, solution.result.status, solution.result.message, solution.result, known, suffixes)
