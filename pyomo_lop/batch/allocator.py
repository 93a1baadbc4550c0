"""Keeping freed memory for the length of a solve, in a worker that is set to return it at once.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_=65536. The GNU C library then maps and unmaps every large
temporary array, and a solve spends much of its time in page faults.
"""

from __future__ import annotations

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The parameters of mallopt.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
# The library's first threshold for mapping, and the one that it rises to by itself when nothing is set.
_FIRST_MMAP_THRESHOLD, _LARGEST_MMAP_THRESHOLD = 128 << 10, 32 << 20

_lock = threading.Lock()
_solves = 0


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """The worker has its own setting back, and returns the memory, once no thread is solving."""
    global _solves
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not setting.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ or platform.libc_ver()[0] != "glibc":
        yield
        return
    library = ctypes.CDLL(None)
    with _lock:
        _solves += 1
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_MMAP_THRESHOLD)
        library.mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_MMAP_THRESHOLD)
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                library.mallopt(_MMAP_THRESHOLD, _FIRST_MMAP_THRESHOLD)
                library.mallopt(_TRIM_THRESHOLD, int(setting))
                library.malloc_trim(0)
