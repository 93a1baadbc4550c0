"""Splitting a binary .nl file into records.

Where a record starts depends on all before it, so one tight loop steps from key to key and over whole tables.
The fields are then gathered for all records of one layout at a time.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field

import numpy as np

from pyomo_lop.errors import InputError
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.expressions.indexing import at_every_byte, look_up, offsets, ranges, where
from pyomo_lop.nl.parse.header import Header
from pyomo_lop.nl.parse.records import NO_KEY, Records

# The lines of tables have no key in the file. These stand for their layouts.
_INTEGER, _INTEGER_ENTRY, _REAL_ENTRY = 1, 2, 3
_SEGMENTS = {"C": "i", "L": "i", "O": "ii", "V": "iii", "F": "iii", "S": "ii", "J": "ii", "G": "ii"}
_VECTORS = {"x": "i", "d": "i", "k": "i", "r": "", "b": ""}
_NODES = {"o": "i", "n": "d", "s": "h", "l": "i", "v": "i", "f": "ii", "h": ""}
_BOUNDS = {"0": "Bdd", "1": "Bd", "2": "Bd", "3": "B", "4": "Bd", "5": "Bii"}
_LAYOUTS = {
    **{ord(key): "x" + fields for key, fields in (_SEGMENTS | _VECTORS | _NODES).items()},
    **{ord(key): fields for key, fields in _BOUNDS.items()},
    _INTEGER: "i",
    _INTEGER_ENTRY: "ii",
    _REAL_ENTRY: "id",
}
"""In the notation of the struct module, where x skips the key."""
_SIZES = [struct.calcsize("=" + _LAYOUTS.get(kind, "")) for kind in range(256)]
_STEPS = [_SIZES[key] if chr(key) in "CLOrbnslvf012345" else 0 for key in range(256)]
_FIELD_COUNTS = np.array([len(_LAYOUTS.get(kind, "").lstrip("x")) for kind in range(256)], np.uint8)
_COUNTED = op.COUNTED.tolist()


@dataclass
class _Walk:
    keyed: list[int] = field(default_factory=list)
    tables: list[tuple[int, int, int]] = field(default_factory=list)
    """The offset, the number of lines and their layout."""
    words: dict[int, bytes] = field(default_factory=dict)


def read_binary(data: bytes, header: Header, path: str) -> Records:
    walk = _walk(data, header, path)
    places = np.array(walk.keyed, np.intp)
    kinds = np.frombuffer(data, np.uint8)[places]
    if walk.tables:
        starts, lengths, layouts = np.array(walk.tables, np.intp).T
        steps = np.array(_SIZES)[layouts].repeat(lengths)
        lines = starts.repeat(lengths) + steps * ranges(np.zeros_like(starts), lengths)
        places = np.concatenate((places, lines))
        order = places.argsort(kind="stable")
        places, kinds = (
            places[order],
            np.concatenate((kinds, layouts.astype(np.uint8).repeat(lengths)))[order],
        )

    counts = look_up(_FIELD_COUNTS, kinds)
    starts = offsets(counts)
    numbers = np.empty(starts[-1])
    for kind in where(np.bincount(kinds) > 0).tolist():
        records = where(kinds == kind)
        source, target = places[records], starts[records]
        for code in _LAYOUTS[kind]:
            if code != "x":
                fields = at_every_byte(data, header.byte_order + code)[source]
                with np.errstate(invalid="ignore"):
                    numbers[target] = fields - ord("0") if code == "B" else fields
                target += 1
            source += struct.calcsize("=" + code)

    def place(record: int) -> str:
        return f"byte {places[record] if record < places.size else len(data)}"

    words = {int(places.searchsorted(offset)): word for offset, word in walk.words.items()}
    return Records(np.where(kinds < ord("A"), np.uint8(NO_KEY), kinds), counts, starts, numbers, words, place)


def _walk(data: bytes, header: Header, path: str) -> _Walk:
    walk = _Walk()
    count_at = struct.Struct(header.byte_order + "I").unpack_from
    low_byte = 1 + struct.pack(header.byte_order + "I", 1).index(1)
    note, note_table = walk.keyed.append, walk.tables.append
    position, size = header.size, len(data)
    try:
        while position < size:
            note(position)
            key = data[position]
            if step := _STEPS[key]:
                position += step
            elif key == 111:  # o
                if _COUNTED[data[position + low_byte]]:
                    note_table((position + 5, 1, _INTEGER))
                    position += 4
                position += 5
            elif key in b"JGVxd":
                (lines,) = count_at(data, position + (1 if key in b"xd" else 5))
                position += _SIZES[key]
                note_table((position, lines, _REAL_ENTRY))
                position += 12 * lines
            elif key == ord("k"):
                (lines,) = count_at(data, position + 1)
                note_table((position + 5, lines, _INTEGER))
                position += 5 + 4 * lines
            elif key in b"SFh":
                start, word = position, position + _SIZES[key] + 4
                position = word + count_at(data, word - 4)[0]
                walk.words[start] = data[word:position]
                if key == ord("S"):
                    (lines,) = count_at(data, start + 5)
                    layout = _REAL_ENTRY if data[start + low_byte] & 4 else _INTEGER_ENTRY
                    note_table((position, lines, layout))
                    position += _SIZES[layout] * lines
            elif not data[position:].strip():
                walk.keyed.pop()
                break
            else:
                raise InputError(
                    f"{path}, byte {position}: no record starts with 0x{key:02x}. "
                    "The file is damaged, perhaps by being copied as text."
                )
    except (struct.error, IndexError):
        position = size + 1
    if position > size:
        raise InputError(f"{path}, byte {walk.keyed[-1]}: the file ends inside this record; it is truncated.")
    return walk
