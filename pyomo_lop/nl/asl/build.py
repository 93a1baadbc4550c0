"""Building pynumero_ASL from the source in Pyomo's wheel, against an installed AMPL Solver Library."""

from __future__ import annotations

import importlib.util
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from pyomo_lop.errors import InputError
from pyomo_lop.nl.asl.library import FILE_NAME, Library, pyomo_folder, search_again

_PREFIXES = (sys.prefix, os.environ.get("CONDA_PREFIX", ""), "/usr/local", "/opt/homebrew", "/usr")
_HEADER_FOLDERS = ("ampl-netlib-solvers", "asl", "ampl-asl", "coin-or/asl")
_LIBRARY_NAMES = ("amplsolver", "asl", "coinasl")
_GET_ASL = (
    "Install it with `apt install libamplsolver-dev` (Debian, Ubuntu), `brew install ampl-asl` or "
    "`conda install -c conda-forge ampl-asl`, or set ASL_DIR to the prefix where it is installed."
)


def build_asl() -> Path:
    """Build the library into Pyomo's lib folder and return its path, or say what is missing."""
    source, compiler = _source(), _compiler()
    prefix, headers = _headers()
    target = pyomo_folder() / "lib" / FILE_NAME
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Another process may have the old library loaded, so the new one takes its place in one step.
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            built = Path(folder, FILE_NAME)
            command = [*compiler, "-O2", "-shared", "-fPIC", f"-I{headers}", str(source), "-o", str(built)]
            _link(command, prefix)
            os.replace(built, target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. PYOMO_CONFIG_DIR moves it.") from None
    try:
        Library(str(target))
    except (OSError, AttributeError) as error:
        raise InputError(f"{target} was built but does not load: {error}") from None
    search_again()
    return target


def _source() -> Path:
    pyomo = importlib.util.find_spec("pyomo")
    source = (
        Path(pyomo.origin if pyomo and pyomo.origin else "").parent / "contrib/pynumero/src/AmplInterface.cpp"
    )
    if not source.is_file():
        raise InputError(f"PyNumero's source {source} is missing. Reinstall Pyomo with `pip install pyomo`.")
    return source


def _compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CXX", ""))
    for command in [chosen] if chosen else [["g++"], ["c++"], ["clang++"]]:
        if shutil.which(command[0]):
            return command
    sought = f"{chosen[0]}, which CXX names" if chosen else "g++, c++ and clang++"
    raise InputError(
        f"No C++ compiler was found (looked for {sought}). "
        "Install one with `apt install g++` (Debian, Ubuntu) or `xcode-select --install` (macOS)."
    )


def _headers() -> tuple[Path, Path]:
    """ASL's prefix and its folder of headers."""
    prefixes = [os.environ["ASL_DIR"]] if os.environ.get("ASL_DIR") else list(filter(None, _PREFIXES))
    for prefix in prefixes:
        for name in _HEADER_FOLDERS:
            if Path(prefix, "include", name, "asl_pfgh.h").is_file():
                return Path(prefix), Path(prefix, "include", name)
    raise InputError(
        f"The headers of the AMPL Solver Library (asl_pfgh.h) are not under {', '.join(prefixes)}. {_GET_ASL}"
    )


def _link(command: list[str], prefix: Path) -> None:
    """Run the command with each name that ASL's library goes by, until one is found."""
    import subprocess  # slow to import, and a solve does not need it

    folder = prefix / "lib"
    for name in _LIBRARY_NAMES:
        libraries = [f"-L{folder}", f"-Wl,-rpath,{folder}", f"-l{name}"]
        libraries += [] if sys.platform == "win32" else ["-ldl"]
        run = subprocess.run([*command, *libraries], capture_output=True, text=True, errors="replace")
        if run.returncode == 0:
            return
        if f"-l{name}" not in run.stderr and f"'{name}' not found" not in run.stderr:
            raise InputError(f"Compiling pynumero_ASL failed:\n{shlex.join(run.args)}\n{run.stderr[-2000:]}")
    raise InputError(
        f"The AMPL Solver Library's headers are there, but not libamplsolver or libasl. {_GET_ASL}"
    )
