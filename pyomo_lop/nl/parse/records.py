"""The body of a .nl file as a table with a record for each line, the same for text and binary files."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.arrays import Indices, Vector

NO_KEY = 0


class Records(NamedTuple):
    keys: NDArray[np.uint8]
    """The letter that opens each record, or NO_KEY."""
    field_counts: NDArray[np.integer]
    starts: Indices
    """Record r has the fields numbers[starts[r]:starts[r + 1]]."""
    numbers: Vector
    words: dict[int, bytes]
    """The name in an F or S record and the string in an h record."""
    place: Callable[[int], str]
    """A record's line or byte offset, for messages. One past the last record is the end of the file."""
