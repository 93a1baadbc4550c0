"""Finding and calling PyNumero's library pynumero_ASL.

Its C interface is bound here directly. PyNumero's Python class checks every array on every call, which costs
more than evaluating a small model, and it removes AMPLFUNC from the environment.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
import weakref
from collections.abc import Iterator
from ctypes import c_bool, c_char_p, c_double, c_int, c_void_p
from pathlib import Path
from typing import Any

_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
FILE_NAME = ("" if sys.platform == "win32" else "lib") + "pynumero_ASL" + _SUFFIX
# The version of PyNumero's C interface that the calls below are written for.
_OLDEST_INTERFACE = 3

LOCK = threading.Lock()
"""ASL keeps the current model and its error handler in global variables, so calls go one at a time."""

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release)


class Library:
    def __init__(self, path: str) -> None:
        self.path = path
        self._library = ctypes.CDLL(path)
        if self._bind("version", c_int)() < _OLDEST_INTERFACE:
            raise OSError(f"{path} is too old")
        model, array = c_void_p, c_void_p
        self._new = self._bind("new_file", model, c_char_p, c_char_p)
        self._free = self._bind("free_memory", None, model)
        self.objective = self._bind("eval_f", c_bool, model, array, c_int, array)
        self.gradient = self._bind("eval_deriv_f", c_bool, model, array, array, c_int)
        self.rows = self._bind("eval_g", c_bool, model, array, c_int, array, c_int)
        self.jacobian = self._bind("eval_jac_g", c_bool, model, array, c_int, array, c_int)
        self.hessian_size = self._bind("nnz_hessian_lag", c_int, model)
        self.hessian_structure = self._bind("struct_hes_lag", None, model, array, array, c_int)
        self.hessian = self._bind(
            "eval_hes_lag", c_bool, model, array, c_int, array, c_int, array, c_int, c_double
        )
        self._dropped: list[int] = []

    def _bind(self, name: str, result: Any, *arguments: Any) -> Any:
        function = getattr(self._library, "EXTERNAL_AmplInterface_" + name)
        function.restype, function.argtypes = result, arguments
        return function

    def open(self, stub: str, owner: object) -> int:
        """A handle on the model in stub.nl, which lives as long as its owner."""
        if sys.platform == "win32" and not stub.isascii():
            # ASL would read the name in the system's code page, and end the process on finding no file.
            raise OSError(f"ASL cannot open {stub}.nl")
        with LOCK:
            self._free_dropped()
            handle = self._new(os.fsencode(stub), b"")
        weakref.finalize(owner, self._drop, handle).atexit = False
        return handle

    def _drop(self, handle: int) -> None:
        # The garbage collector may call this while its own thread holds the lock, so it must not wait.
        self._dropped.append(handle)
        if LOCK.acquire(blocking=False):
            try:
                self._free_dropped()
            finally:
                LOCK.release()

    def _free_dropped(self) -> None:
        while self._dropped:
            self._free(self._dropped.pop())


def pyomo_folder() -> Path:
    """Pyomo's folder of user files, found as Pyomo does but without the cost of importing it."""
    if "PYOMO_CONFIG_DIR" in os.environ:
        return Path(os.environ["PYOMO_CONFIG_DIR"]).absolute()
    if sys.platform in ("win32", "cygwin"):
        return Path(os.environ.get("LOCALAPPDATA", ""), "Pyomo").absolute()
    return Path(os.environ.get("HOME", ""), ".pyomo").absolute()


def _candidates() -> Iterator[str]:
    """Where Pyomo, conda and IDAES put the library. The working directory is never searched."""
    folders = [
        str(pyomo_folder() / "lib"),
        *os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep),
        *os.environ.get("DYLD_LIBRARY_PATH", "").split(os.pathsep),
        str(pyomo_folder() / "bin"),
        *os.environ.get("PATH", "").split(os.pathsep),
        os.path.join(sys.prefix, "lib"),
        os.path.expanduser(os.path.join("~", ".idaes", "bin")),
    ]
    for folder in filter(os.path.isabs, folders):
        for name in dict.fromkeys((FILE_NAME, "libpynumero_ASL" + _SUFFIX, "libpynumero_ASL.so")):
            if os.path.isfile(path := os.path.join(folder, name)):
                yield path


_loaded: list[Library | None] = []


def load_library() -> Library | None:
    """The first library that loads. The search is made once."""
    if not _loaded:
        found = None
        for path in _candidates():
            try:
                found = Library(path)
                break
            except (OSError, AttributeError):
                continue
        _loaded.append(found)
    return _loaded[0]


def search_again() -> None:
    """Forget that no library was found."""
    if _loaded and _loaded[0] is None:
        _loaded.clear()


def asl_library() -> str | None:
    """The path of PyNumero's library, if it loads."""
    library = load_library()
    return library.path if library else None
