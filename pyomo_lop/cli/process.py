"""Settings that shorten a run, and are fit only for a process that is the executable's own."""

from __future__ import annotations

import atexit
import gc
import os

# Imports make some 100,000 objects and hardly a cycle. By default the collector runs after every 700.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def tune_process() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Otherwise the collector searches all modules for cycles, several times as the process ends.
    atexit.register(gc.freeze)
    # BLAS starts a thread for each core as it loads, and sparse problems give them nothing to do.
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
