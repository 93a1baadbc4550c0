"""A progress bar on standard error."""

from __future__ import annotations

import sys
import time

_WIDTH = 24
_SECONDS_BETWEEN_DRAWINGS = 0.1


class ProgressBar:
    def __init__(self, total: int, shown: bool | None) -> None:
        """By default it shows in a terminal or a notebook, and stays out of log files."""
        interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._shown = bool(total) and (interactive if shown is None else shown)
        self._total, self._done, self._unsolved, self._length = total, 0, 0, 0
        self._started = self._drawn = time.monotonic()
        self._draw()

    def advance(self, solved: bool) -> None:
        self._done += 1
        self._unsolved += not solved
        if time.monotonic() - self._drawn >= _SECONDS_BETWEEN_DRAWINGS:
            self._draw()

    def close(self) -> None:
        self._draw(end="\n")

    def _draw(self, end: str = "") -> None:
        if not self._shown:
            return
        self._drawn = time.monotonic()
        done, total, seconds = self._done, self._total, self._drawn - self._started
        line = f"[{'#' * (_WIDTH * done // total):<{_WIDTH}}] {done}/{total}, {seconds:.0f} s"
        if 0 < done < total and not end:
            line += f", about {seconds * (total - done) / done:.0f} s left"
        if self._unsolved:
            line += f", {self._unsolved} not solved"
        print(f"\r{line:<{self._length}}", end=end, file=sys.stderr, flush=True)
        self._length = len(line)
