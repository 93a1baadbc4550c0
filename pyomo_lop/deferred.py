"""Modules that are imported on first use. Importing SciPy takes longer than solving a small problem.

Most of that time goes to modules that nothing here needs, so the package takes SciPy from this file alone.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import TYPE_CHECKING, Any

# SciPy copies NumPy's namespace, which would import these: half of the time that it takes to load.
_UNUSED_BY_SCIPY = "char", "ctypeslib", "f2py", "fft", "ma", "polynomial", "random", "rec", "testing"


class DeferredModule(ModuleType):
    """Stands for the module of its name."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._imported(), name)
        setattr(self, name, value)
        return value

    def _imported(self) -> ModuleType:
        return importlib.import_module(self.__name__)


class _PartOfScipy(DeferredModule):
    def _imported(self) -> ModuleType:
        if self.__name__ in sys.modules:
            return super()._imported()
        if "scipy" not in sys.modules:
            # It stays: a removal could make an import on another thread skip a finder.
            sys.meta_path.insert(0, _BeforePyomosHook())
        with _numpys_tools_deferred():
            return super()._imported()


class _BeforePyomosHook:
    """That hook would import scipy.stats, and so most of SciPy. Pyomo still does once it needs SciPy."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name) if name == "scipy" else None


@contextmanager
def _numpys_tools_deferred() -> Iterator[None]:
    """SciPy's copy keeps the stand-ins. NumPy's own namespace is left as it was."""
    namespace = vars(importlib.import_module("numpy"))
    stand_ins = {name: DeferredModule(f"numpy.{name}") for name in _UNUSED_BY_SCIPY if name not in namespace}
    namespace.update(stand_ins)
    try:
        yield
    finally:
        for name, stand_in in stand_ins.items():
            if namespace.get(name) is stand_in:
                del namespace[name]


if TYPE_CHECKING:
    import qdldl
    from scipy import sparse
    from scipy.linalg import blas, lapack
    from scipy.sparse import csgraph
    from scipy.sparse import linalg as sparse_linalg
else:
    qdldl = DeferredModule("qdldl")
    blas, lapack = _PartOfScipy("scipy.linalg.blas"), _PartOfScipy("scipy.linalg.lapack")
    sparse, csgraph = _PartOfScipy("scipy.sparse"), _PartOfScipy("scipy.sparse.csgraph")
    sparse_linalg = _PartOfScipy("scipy.sparse.linalg")

__all__ = ["DeferredModule", "blas", "csgraph", "lapack", "qdldl", "sparse", "sparse_linalg"]
