"""The `iplop` executable, which speaks AMPL's solver protocol."""

from __future__ import annotations

import atexit
import gc
import io
import json
import math
import os
import re
import shlex
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_lop import nl
from pyomo_lop.deferred import DeferredModule
from pyomo_lop.errors import InputError
from pyomo_lop.methods.registry import METHODS
from pyomo_lop.nl.parse.header import LARGEST_COUNT
from pyomo_lop.options import Options
from pyomo_lop.options.parsing import declared_options, describe_allowed, parse_options
from pyomo_lop.result import Attempt, Result, Status
from pyomo_lop.solve import solve_problem
from pyomo_lop.version import __version__

_USAGE = """\
usage: iplop stub[.nl] [-AMPL] [name=value ...]

Solves the problem in stub.nl and writes stub.sol. Options are also read from $iplop_options.

  -AMPL         the caller is AMPL or Pyomo (accepted; stub.sol is always written)
  --json        print the result as one JSON object, and no log
  -=            list the options
  -v            show the version
  --check       show the versions, evaluator and linear solvers in use
  --build-asl   build PyNumero's AMPL library, which evaluates external functions
  -h, --help    show this text
"""
_KEYWORDS = """\
AMPL's keywords
  objno              The objective to use, counted from 1; 0 for none. Default 1.
  timing             Print the seconds taken: 1 to standard output, 2 to standard error, 3 to both.
  version            Print the version before the solve. It takes no value.\
"""
# The bits of `timing`.
_TO_OUTPUT, _TO_ERRORS = 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    """0 once a .sol file is written, whatever the status; 1 for bad input; 130 for an early Ctrl-C."""
    if arguments is None:
        _shorten_start_and_exit()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        for word in words:
            if word in _COMMANDS:
                _print(_COMMANDS[word]())
                return 0
        _solve([word for word in words if word not in ("-AMPL", "-s", "--json")], "--json" in words)
        return 0
    except InputError as error:
        code, message = 1, str(error)
    except MemoryError:
        code, message = 1, "There is not enough memory to hold the problem."
    except KeyboardInterrupt:
        code, message = 130, "Stopped by Ctrl-C. No .sol file is written."
    _print(f"iplop: {message}", to_errors=True)
    if "--json" in words:
        _print(json.dumps({"error": message}))
    return code


def _shorten_start_and_exit() -> None:
    """Only for a process that is the executable's own."""
    # Otherwise the collector searches all modules for cycles, several times as the process ends.
    gc.freeze()
    atexit.register(gc.freeze)
    # SciPy copies NumPy's namespace, which would import these: a third of the time that it takes to load.
    for name in "f2py", "polynomial", "testing":
        vars(np).setdefault(name, DeferredModule(f"numpy.{name}"))


def _solve(words: list[str], as_json: bool) -> None:
    for word in words:
        if word.startswith("--") or (word.startswith("-") and word[1:].isalpha() and word != "-inf"):
            raise InputError(f"Unknown flag {word}. See iplop --help.")
    if not words:
        raise InputError(f"No .nl file is given.\n{_USAGE}")
    stub, *settings = words
    given = {"print_level": "2", **_assignments(_environment_words()), **_assignments(settings)}
    shows_version = given.pop("version", None) is not None
    objno, timing = _whole_number(given, "objno"), _whole_number(given, "timing", 3) or 0
    options = parse_options(given)
    if as_json:
        options, timing = replace(options, print_level=0), timing and _TO_ERRORS
    elif shows_version:
        _print(_version())
    stub = stub.removesuffix(".nl")
    moments = [time.perf_counter()]
    path = stub if Path(stub).is_file() and not Path(f"{stub}.nl").exists() else f"{stub}.nl"
    source = nl.read_nl(path, objno=objno)
    solution = Path(f"{stub}.sol")
    _check_writable(solution)
    problem = nl.make_problem(source, options.evaluator)
    moments.append(time.perf_counter())
    result = solve_problem(problem, options, partial(_print, end=""))
    moments.append(time.perf_counter())
    nl.write_sol(solution, source, result, objno)
    _print_times([*moments, time.perf_counter()], timing)
    if as_json:
        _print(json.dumps(_as_json(result), allow_nan=False))


def _print(text: str, end: str = "\n", to_errors: bool = False) -> None:
    """Output that nobody reads any more, as after `| head -1`, is dropped, and the solve goes on."""
    stream = sys.stderr if to_errors else sys.stdout
    try:
        print(text, end=end, file=stream, flush=True)
    except OSError:
        # Otherwise the text left in the buffer would fail again as the process ends.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _print_times(moments: list[float], timing: int) -> None:
    phases = zip(("input", "solve", "output"), np.diff(moments), strict=True)
    text = f"Seconds: {', '.join(f'{phase} {seconds:.3f}' for phase, seconds in phases)}"
    for stream in _TO_OUTPUT, _TO_ERRORS:
        if timing & stream:
            _print(text, to_errors=stream == _TO_ERRORS)


def _whole_number(given: dict[str, str], name: str, most: int = LARGEST_COUNT) -> int | None:
    """Takes one of AMPL's standard keywords out of the options."""
    if (text := given.pop(name, None)) is None:
        return None
    if not (re.fullmatch("[0-9]{1,10}", text) and int(text) <= most):
        raise InputError(f"Option {name} must be an integer in [0, {most}], not {text!r}.")
    return int(text)


def _as_json(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Result | Attempt):
        return {name: _as_json(item) for name, item in vars(value).items() if name != "history"}
    if isinstance(value, tuple | np.ndarray):
        return [_as_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value.value if isinstance(value, Status) else value


def _environment_words() -> list[str]:
    text = os.environ.get("iplop_options", "")  # noqa: SIM112 (AMPL's name)
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32":
        words.escape = ""  # A backslash is part of a path there.
    try:
        return list(words)
    except ValueError as error:
        raise InputError(f"$iplop_options cannot be read: {error}.") from None


def _assignments(words: list[str]) -> dict[str, str]:
    """AMPL allows `name=value`, `name = value` and `name value`, and `version` alone."""
    parts: list[str] = []
    for part in filter(None, (part for word in words for part in word.split("=", 1))):
        parts += [part, "yes"] if part == "version" and not len(parts) % 2 else [part]
    if len(parts) % 2:
        raise InputError(f"Options have the form name=value, but a value is missing in {' '.join(words)!r}.")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def _check_writable(solution: Path) -> None:
    """Fail before the solve rather than lose its result."""
    if solution.is_dir():
        raise InputError(f"Cannot write {solution}: it is a folder.")
    # On Windows, tempfile takes a refusal for a clash of names, and tries billions of others.
    probe = solution.with_name(f".iplop-{os.urandom(8).hex()}.tmp")
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {solution}: {error.strerror}.") from None


def _option_list() -> str:
    groups = {
        "all methods": Options,
        **{f"method={name}": method.parameters for name, method in METHODS.items()},
    }
    lines = []
    for title, declaring in groups.items():
        lines.append(f"\nOptions of {title}")
        for entry in declared_options(declaring):
            default = "none" if entry.default == "" else entry.default
            lines.append(f"  {entry.name:<18} {entry.metadata['description']}")
            lines.append(f"  {'':<18} Default {default}; {describe_allowed(entry)}.")
    return "\n".join([*lines, "", _KEYWORDS]).lstrip()


def _version() -> str:
    """Pyomo accepts an executable as an AMPL solver only if this line mentions ASL."""
    return f"iplop {__version__} (ASL .nl and .sol protocol)"


def _installation() -> str:
    from importlib import metadata  # slow to import, and a solve does not need it

    library = nl.asl_library()
    packages = "pyomo", "numpy", "scipy", "qdldl", "feral-solver", "highspy"
    lines = {
        "pyomo_lop": __version__,
        "python": sys.version.split()[0],
        **{package: metadata.version(package) for package in packages},
        "evaluator": f"asl ({library})" if library else "numpy (no PyNumero library; see --build-asl)",
        "linear solvers": "qdldl (static pivots, low fill), feral (pivoting; small problems and high fill)",
    }
    return "\n".join(f"{name:<15} {value}" for name, value in lines.items())


_COMMANDS = {
    "-h": _USAGE.rstrip,
    "-?": _USAGE.rstrip,
    "--help": _USAGE.rstrip,
    "-v": _version,
    "--version": _version,
    "-=": _option_list,
    "--check": _installation,
    "--build-asl": lambda: f"Built {nl.build_asl()}",
}
