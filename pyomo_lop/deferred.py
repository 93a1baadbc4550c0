"""Modules that are imported on first use. Importing SciPy takes longer than solving a small problem."""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any


class DeferredModule(ModuleType):
    """Stands for the module of its name."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(importlib.import_module(self.__name__), name)
        setattr(self, name, value)
        return value


if TYPE_CHECKING:
    import qdldl
    from scipy import sparse
    from scipy.linalg import blas, lapack
else:
    qdldl, sparse = DeferredModule("qdldl"), DeferredModule("scipy.sparse")
    blas, lapack = DeferredModule("scipy.linalg.blas"), DeferredModule("scipy.linalg.lapack")

__all__ = ["DeferredModule", "blas", "lapack", "qdldl", "sparse"]
