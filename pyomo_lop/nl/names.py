"""Names from the .row and .col files beside a .nl file."""

from __future__ import annotations

import codecs
from collections.abc import Callable
from functools import cached_property

from pyomo_lop.errors import printable
from pyomo_lop.problem.model import Names

_WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def without_mark(data: bytes) -> bytes:
    """Text without its byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    for mark, encoding in _WIDE_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace").encode()
    if len(data) >= 4 and data[1] == data[3] == 0 != data[0]:
        return data.decode("utf-16-le", "replace").encode()
    if len(data) >= 4 and data[0] == data[2] == 0 != data[1]:
        return data.decode("utf-16-be", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


class _NameFile:
    """Read at once, since the file may be temporary, but split only when a name is needed."""

    def __init__(self, path: str, counts: tuple[int, ...], default: Callable[[int], str]) -> None:
        self._counts, self._default = counts, default
        try:
            with open(path, "rb", buffering=0) as stream:
                self._data = stream.read()
        except OSError:
            self._data = b""

    @cached_property
    def _lines(self) -> list[bytes]:
        lines = without_mark(self._data).rstrip().splitlines()
        # A file of another length was left behind by another model.
        return lines if len(lines) in self._counts else []

    def __call__(self, index: int) -> str:
        name = printable(self._lines[index].strip()) if index < len(self._lines) else ""
        return name or self._default(index)


def names_beside(path: str, n: int, m: int, other_rows: int) -> Names:
    """A .row file lists logical constraints and objectives, the other rows, after the m constraints."""
    stub = path[:-3] if path.lower().endswith(".nl") else path
    default = Names()
    return Names(
        _NameFile(stub + ".col", (n,), default.variable),
        _NameFile(stub + ".row", (m, m + other_rows), default.row),
    )
