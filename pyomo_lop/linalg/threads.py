"""A holder for objects that only the thread that made them may use or destroy, such as FERAL's solver."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class _Store(threading.local):
    def __init__(self) -> None:
        self.objects: dict[object, tuple[weakref.ref[Any], Any]] = {}


_store = _Store()
# A forked process lacks the worker threads of its parent's objects: it must neither use nor destroy them.
_inherited: list[object] = []


def _after_fork() -> None:
    _inherited.append(_store.objects)
    _store.objects = {}


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


class PerThread(Generic[T]):
    """Gives each thread an object of its own. The holder itself may be collected on any thread."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._key = key = object()
        self._finaliser = weakref.ref(self, lambda _, store=_store: store.objects.pop(key, None))  # type: ignore[misc]

    def get(self) -> T:
        objects = _store.objects
        if self._key not in objects:
            # Unlike list(items()), copying cannot be interrupted by a collection that removes entries.
            for key, (holder, _) in objects.copy().items():
                if holder() is None:
                    objects.pop(key, None)
            objects[self._key] = self._finaliser, self._make()
        return objects[self._key][1]
