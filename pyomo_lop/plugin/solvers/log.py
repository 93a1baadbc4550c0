"""Where the log of a solve goes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TextIO

from pyomo_lop.report import write_to

Write = Callable[[str], object]


def log_to(streams: Sequence[TextIO], options: dict[str, Any]) -> Write | None:
    """What writes to all the streams. If there are any, `options` now asks for the iteration table."""
    if not streams:
        return None
    options.setdefault("print_level", 2)

    def write(text: str) -> None:
        for stream in streams:
            write_to(stream, text)

    return write
