"""Printing that cannot fail."""

from __future__ import annotations

import os
import sys


def show(text: str, end: str = "\n", to_errors: bool = False) -> None:
    """Output that nobody reads any more, as after `| head -1`, is dropped, and the solve goes on."""
    stream = sys.stderr if to_errors else sys.stdout
    try:
        print(text, end=end, file=stream, flush=True)
    except OSError:
        # Otherwise the text left in the buffer would fail again as the process ends.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
