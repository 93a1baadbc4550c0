"""Whole-array forms of the loops that reading and differentiation need."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.arrays import Indices, Mask


def offsets(lengths: NDArray[np.integer]) -> Indices:
    """Where consecutive runs of these lengths start, and then where the last ends."""
    starts = np.zeros(lengths.size + 1, np.intp)
    lengths.cumsum(out=starts[1:])
    return starts


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """The ranges [start, start + length), one after another."""
    indices = (starts + lengths - lengths.cumsum(dtype=np.intp)).repeat(lengths)
    indices += np.arange(indices.size)
    return indices


def where(mask: Mask) -> Indices:
    """np.flatnonzero for a vector, at a fifth of its overhead."""
    return mask.nonzero()[0]


def some(mask: Mask) -> bool:
    """mask.any(), at a tenth of its overhead."""
    return 1 in mask.tobytes()


def stable_order(keys: Indices) -> Indices:
    """The stable argsort of non-negative keys. NumPy sorts 16-bit keys in linear time."""
    if keys.size > 500 and keys.max() < 1 << 16:
        return keys.astype(np.uint16).argsort(kind="stable")
    return keys.argsort(kind="stable")


def run_starts(ordered: Indices) -> Mask:
    """Which entries differ from the one before."""
    new = np.empty(ordered.size, bool)
    new[:1] = True
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    return new


def distinct(keys: Indices) -> Indices:
    """The sorted keys, each once."""
    ordered = np.sort(keys)
    return ordered[run_starts(ordered)]


def merge(keys: Indices) -> tuple[Indices, Indices]:
    """The sorted keys, each once, and where each given key is among them."""
    if keys.size > 10_000 and (span := int(keys.max()) + 1) < 4 * keys.size:
        present = np.zeros(span, bool)
        present[keys] = True
        return where(present), present.cumsum()[keys] - 1
    order = keys.argsort(kind="stable")  # The keys come in long sorted runs, which this sort exploits.
    ordered = keys[order]
    new = run_starts(ordered)
    places = np.empty(keys.size, np.intp)
    places[order] = new.cumsum() - 1
    return ordered[new], places


def at_every_byte(data: bytes | bytearray, code: str) -> NDArray:
    """A view whose entry k is the number of this type that starts at byte k."""
    kind = np.dtype(code)
    return np.ndarray((len(data) - kind.itemsize + 1,), kind, data, 0, (1,))


def look_up(table: NDArray, keys: NDArray[np.uint8]) -> NDArray:
    """table[keys] for 256 one-byte entries, without NumPy's widening of every key to eight bytes."""
    return np.frombuffer(bytearray(keys.data).translate(table.data), table.dtype)
