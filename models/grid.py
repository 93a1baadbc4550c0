"""Finite differences on the unit square, with n × n interior nodes and zero on the boundary."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def coordinates(n: int) -> tuple[Array, Array]:
    """The coordinates of the nodes, as a column and a row that broadcast to n × n."""
    t = np.arange(1, n + 1, dtype=np.float64) / (n + 1)
    return t[:, None], t[None, :]


def stencil(values: Array) -> Array:
    """-h²Δ of nodal values."""
    padded = np.pad(values, 1)
    return 4 * values - padded[:-2, 1:-1] - padded[2:, 1:-1] - padded[1:-1, :-2] - padded[1:-1, 2:]


def stencil_at(v: Any, n: int, i: int, j: int) -> Any:
    """-h²Δ of a variable indexed from (0, 0), at one node."""
    total = 4 * v[i, j]
    for node in _neighbours(n, i, j):
        total -= v[node]
    return total


def named(name: str, values: Array) -> dict[str, float]:
    """Name nodal values as Pyomo names the members of a variable."""
    return {f"{name}[{i},{j}]": float(value) for (i, j), value in np.ndenumerate(values)}


def _neighbours(n: int, i: int, j: int) -> Iterator[tuple[int, int]]:
    return ((k, r) for k, r in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if 0 <= k < n and 0 <= r < n)
