"""Loading and calling compiled external functions, through the interface of AMPL's funcadd.h.

A library exports funcadd_ASL, which is handed a table of services and registers its functions through one of
them. ASL offers the same table, but keeps the first libraries that a process loads for every later model. So
the table is provided here, and each model sees its own libraries only.
"""

from __future__ import annotations

import atexit
import ctypes
import os
import re
import sys
import threading
from collections.abc import Callable, Sequence
from ctypes import CFUNCTYPE, c_char_p, c_double, c_int, c_long, c_size_t, c_ulong, c_void_p
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from pyomo_lop.errors import InputError, listing, printable
from pyomo_lop.expressions.file import ExternalFunction, NlFile

LOCK = threading.Lock()
"""Libraries are written for solvers with one thread."""

# Libraries read from this date which members `AmplExports` has.
_INTERFACE_DATE = 20160307
# The table's entries in order. Most are the C library's function of that name.
_SERVICES = """
    StdErr Addfunc ASLdate fprintf printf sprintf vfprintf vsprintf strtod Crypto asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut clearerr fclose fdopen feof ferror fflush fgetc fgets fileno
    fopen fputc fputs fread freopen fscanf fseek ftell fwrite pclose perror popen puts rewind scanf setbuf
    setvbuf sscanf tempnam tmpfile tmpnam ungetc AI getenv Breakfunc Breakarg snprintf vsnprintf Addrand
    Addrandinit
"""
_FORMAT_POSITIONS = {
    "printf": 0,
    "fprintf": 1,
    "sprintf": 1,
    "snprintf": 2,
    "vfprintf": 1,
    "vsprintf": 1,
    "vsnprintf": 2,
}
# To ASL, a precision of zero asks %g for every digit. Fifteen are all that a double is sure to have.
_FULL_PRECISION = re.compile(rb"%%|(%[-+ #\d]*)\.0*(?=l?[gG])")


class _Exports(ctypes.Structure):
    _fields_ = [(name, c_long if name == "ASLdate" else c_void_p) for name in _SERVICES.split()]


class Arguments(ctypes.Structure):
    """The arglist of funcadd.h."""

    _fields_ = [
        *((name, c_int) for name in ("n", "nr")),
        *(
            (name, c_void_p)
            for name in ("at", "ra", "sa", "derivs", "hes", "dig", "funcinfo", "AE", "f", "tva")
        ),
        ("Errmsg", c_char_p),
        *((name, c_void_p) for name in ("TMI", "Private")),
        *((name, c_int) for name in ("nin", "nout", "nsin", "nsout")),
    ]


@dataclass(frozen=True)
class Compiled:
    declaration: ExternalFunction
    entry: Any
    """Takes the address of an Arguments and returns a float."""
    info: int | None
    library: _Library


class _Library:
    def __init__(self, path: str) -> None:
        try:
            self._handle = ctypes.CDLL(path)
        except OSError as error:
            raise InputError(f"Cannot load the function library {printable(path)}: {error}") from None
        funcadd = getattr(self._handle, "funcadd_ASL", None) or getattr(self._handle, "funcadd", None)
        if funcadd is None:
            raise InputError(f"{printable(path)} is not an AMPL function library: it has no funcadd_ASL.")
        self.functions: dict[bytes, Compiled] = {}
        self.scratch: list[ctypes.Array] = []
        """Memory that a function has asked for, which it may use until it returns."""
        self._at_reset: list[Callable[[], None]] = []
        self._at_exit: list[Callable[[], None]] = []
        self._callbacks = self._own_services()
        self.exports = _Exports(ASLdate=_INTERFACE_DATE, **_c_services())
        for name, callback in self._callbacks.items():
            setattr(self.exports, name, ctypes.cast(callback, c_void_p))
        funcadd.restype = None
        funcadd(ctypes.byref(self.exports))
        atexit.register(self._close)

    def _own_services(self) -> dict[str, Any]:
        ignore = CFUNCTYPE(c_void_p)(lambda: None)  # These serve AMPL itself.
        seeder = CFUNCTYPE(None, c_void_p, c_ulong)
        return {
            "Addfunc": CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(self._register),
            "Tempmem": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(self._allocate),
            "Addrandinit": CFUNCTYPE(None, c_void_p, seeder, c_void_p)(lambda _, seed, data: seed(data, 1)),
            "AtReset": _collector(self._at_reset),
            "AtExit": _collector(self._at_exit),
            **dict.fromkeys(("Crypto", "Add_table_handler", "Addrand"), ignore),
        }

    def _close(self) -> None:
        """A library stays loaded for later solves, so its one reset comes as the process ends."""
        with LOCK:
            for clean_up in *reversed(self._at_reset), *reversed(self._at_exit):
                clean_up()

    def _register(self, name: bytes, address: int, kind: int, count: int, info: int | None, _: int) -> None:
        # The other kinds return strings or random numbers, and are for AMPL itself.
        if kind in (0, 1):
            entry = CFUNCTYPE(c_double, c_void_p)(address)
            self.functions.setdefault(
                name, Compiled(ExternalFunction(name, bool(kind), count), entry, info, self)
            )

    def _allocate(self, _: int, size: int) -> int:
        self.scratch.append((c_double * (size // 8 + 1))())
        return ctypes.addressof(self.scratch[-1])


def _collector(clean_ups: list[Callable[[], None]]) -> Any:
    prototype = CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)
    return prototype(lambda _, entry, data: clean_ups.append(partial(CFUNCTYPE(None, c_void_p)(entry), data)))


@cache
def _with_ampls_formats(address: int, position: int) -> Any:
    """A printf of the C library, with its format at this position, made to give `%.g` all its digits.

    ctypes has no callbacks with a variable number of arguments. So this one takes more registers and words of
    the stack than any call fills, and passes them all on as they came.
    """
    prototype = CFUNCTYPE(c_int, *[c_void_p] * 64, *[c_double] * 8)
    original = prototype(address)

    def forward(*arguments: Any) -> int:
        text = ctypes.string_at(arguments[position])
        text = _FULL_PRECISION.sub(lambda found: found[1] + b".15" if found[1] else found[0], text)
        return original(*arguments[:position], text, *arguments[position + 1 :])

    return prototype(forward)


@cache
def _c_services() -> dict[str, int | None]:
    c = ctypes.CDLL("msvcrt" if sys.platform == "win32" else None)
    found = {
        name: getattr(c, name, None) or getattr(c, "_" + name, None)
        for name in _SERVICES.split()
        if name.islower()
    }
    services = {name: ctypes.cast(function, c_void_p).value for name, function in found.items() if function}
    fdopen = CFUNCTYPE(c_void_p, c_int, c_char_p)(services["fdopen"] or 0)
    services.update(StdIn=fdopen(0, b"r"), StdOut=fdopen(1, b"w"), StdErr=fdopen(2, b"w"))
    for stream in "StdOut", "StdErr":
        if services[stream]:  # Otherwise what is printed would wait for the process to end.
            c.setbuf(c_void_p(services[stream]), None)
    for name, position in _FORMAT_POSITIONS.items():
        if address := services.get(name):
            services[name] = ctypes.cast(_with_ampls_formats(address, position), c_void_p).value
    if sys.platform == "linux" and hasattr(c, "qsort_r"):
        services["Qsortv"] = ctypes.cast(c.qsort_r, c_void_p).value
    return services


_load = cache(_Library)


def _amplfunc() -> list[str]:
    """AMPLFUNC has a path on each line, or several in quotes."""
    entries = re.findall(r""""([^"]+)"|'([^']+)'|(\S[^\r\n]*)""", os.environ.get("AMPLFUNC", ""))
    return [path for entry in entries if (path := "".join(entry).strip()) != "-"]


def _located(path: str) -> str:
    if os.path.isdir(path):
        path = os.path.join(path, "amplfunc.dll")
    return os.path.abspath(path) if os.path.exists(path) else path


def link(nl: NlFile, index: int, libraries: Sequence[str]) -> Compiled:
    """The file's function of this index, from the first library that has it: these, then AMPLFUNC's."""
    name, paths = nl.functions[index].name, [*map(os.fspath, libraries), *_amplfunc()]
    for path in paths:
        with LOCK:
            functions = _load(_located(path)).functions
        if name in functions:
            return functions[name]
    searched = f"is not in {listing(map(printable, paths), len(paths))}" if paths else "needs its library"
    raise InputError(
        f"{nl.path}: the external function {printable(name)} {searched}. Install the compiled library that "
        "defines it, and give its path in the variable AMPLFUNC or in ExternalFunction(library=...)."
    )
