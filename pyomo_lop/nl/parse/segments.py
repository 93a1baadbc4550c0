"""The records grouped into segments, with checked access to their fields.

A segment is an opening record, then a table (of entries, bounds or counts), an expression, or for a defined
variable both. Every check runs on all segments at once and reports the first record that fails it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_lop.arrays import Indices, Mask, Vector
from pyomo_lop.errors import InputError
from pyomo_lop.expressions.indexing import look_up, ranges, some, where
from pyomo_lop.expressions.opcodes import among
from pyomo_lop.nl.parse.header import Header
from pyomo_lop.nl.parse.records import NO_KEY, Records
from pyomo_lop.problem.model import Names

_OPENS_SEGMENT = among(*b"CLOVFSJGxdkKrb")
_HAS_EXPRESSION = among(*b"CLOV")
_FIELDS = np.full(256, -1, np.int8)
"""How many numbers follow each key."""
_FIELDS[list(b"rbh")] = 0
_FIELDS[list(b"CLxdkKonslv")] = 1
_FIELDS[list(b"OSJGf")] = 2
_FIELDS[list(b"VF")] = 3
_LENGTH_FIRST, _LENGTH_SECOND = among(*b"xdkK"), among(*b"VSJG")


class Segments:
    def __init__(self, records: Records, header: Header, path: str, names: Names) -> None:
        self.records, self.header, self.path, self.names = records, header, path, names
        self.field_counts = records.field_counts
        self.openers = where(look_up(_OPENS_SEGMENT, records.keys))
        self.keys = records.keys[self.openers]
        self._key_bytes = self.keys.tobytes()
        self._check_records()
        self.ends = np.concatenate((self.openers[1:], (records.keys.size,)))[: self.openers.size]
        self.has_expression = _HAS_EXPRESSION.take(self.keys)
        self.table_lengths = self._table_lengths()

    def error(self, record: int, message: str) -> InputError:
        return InputError(f"{self.path}, {self.records.place(record)}: {message}.")

    def truncated(self, message: str) -> InputError:
        return self.error(self.records.keys.size, f"{message}; the file is truncated or inconsistent")

    def forbid(self, wrong: Mask, records: Indices, message: str | Callable[[int], str]) -> None:
        """Refuse the first of these records that is wrong. A callable message gets its position."""
        if some(wrong):
            first = int(wrong.argmax())
            record = int(records[first])
            text = message if isinstance(message, str) else message(first)
            raise self.error(record, text + self._context(record))

    def of_kind(self, key: str) -> Indices:
        """The segments with this key."""
        return where(self.keys == ord(key)) if ord(key) in self._key_bytes else self.openers[:0]

    def only(self, key: str) -> int | None:
        """The segment with this key, of which a file has at most one."""
        first, last = self._key_bytes.find(ord(key)), self._key_bytes.rfind(ord(key))
        if first != last:
            raise self.error(self.openers[last], f"a second {key} segment")
        return first if first >= 0 else None

    def field(self, records: Indices, position: int = 0) -> Vector:
        return self.records.numbers[position:][self.records.starts[records]]

    def indices(self, values: Vector, records: Indices, limit: int | Indices, what: str) -> Indices:
        """These fields as whole numbers below the limit."""
        clipped = np.fmax(values, 0.0)
        whole = np.fmin(clipped, limit, out=clipped).astype(np.intp)
        self.forbid(
            (whole != values) | (whole == limit), records, lambda k: f"{values[k]:.12g} is not a valid {what}"
        )
        return whole

    def table(self, segment: int) -> Indices:
        """The records in the table of one segment."""
        first = self.openers[segment] + 1
        return np.arange(first, first + self.table_lengths[segment])

    def tables(self, segments: Indices) -> Indices:
        return ranges(self.openers[segments] + 1, self.table_lengths[segments])

    def entries(self, records: Indices, limit: int, what: str) -> tuple[Indices, Vector]:
        """The indices and values of these table lines."""
        self.forbid(self.field_counts[records] != 2, records, "expected an index and a value")
        return self.indices(self.field(records), records, limit, what), self.field(records, 1)

    def _check_records(self) -> None:
        keys = self.records.keys
        wrong = (look_up(_FIELDS, keys) != self.field_counts) & (keys != NO_KEY)
        if some(wrong):
            record = int(wrong.argmax())
            key, wanted, found = chr(keys[record]), _FIELDS[keys[record]], self.field_counts[record]
            if wanted < 0:
                raise self.error(record, f"no segment or expression starts with '{key}'")
            raise self.error(record, f"'{key}' takes {wanted} number(s), but {found} follow")
        if keys.size and not _OPENS_SEGMENT[keys[0]]:
            raise self.error(0, "expected the start of a segment after the header")

    def _table_lengths(self) -> Indices:
        keys, openers = self.keys, self.openers
        second = _LENGTH_SECOND.take(keys)
        stating = where(_LENGTH_FIRST.take(keys) | second)
        stated = np.zeros(keys.size)
        stated[stating] = self.records.numbers[self.records.starts[openers[stating]] + second[stating]]
        for key, length in (("r", self.header.m), ("b", self.header.n)):
            if (segment := self.only(key)) is not None:
                stated[segment] = length
        if not self.header.n:
            # Pyomo counts the columns but one, and so writes k-1.
            stated[keys == ord("k")] = 0
        found = self.ends - openers - 1
        self.forbid(
            np.where(self.has_expression, stated > found, stated != found),
            openers,
            lambda k: f"this {chr(keys[k])} segment should have {stated[k]:.12g} lines but has {found[k]}",
        )
        return self.indices(stated, openers, self.records.keys.size, "number of lines")

    def _context(self, record: int) -> str:
        """The constraint or objective that a record belongs to."""
        segment = int(self.openers.searchsorted(record, "right")) - 1
        key = chr(self.keys[segment])
        if key in "OG":
            return ", in the objective"
        if key in "CJ":
            row = self.field(self.openers[segment : segment + 1])[0]
            if 0 <= row < self.header.m:
                return f", in constraint {self.names.row(int(row))}"
        return ", in a defined variable" if key == "V" else ""
