"""A binary .nl file as text, record for record."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path

from pyomo_lop.nl.parse.binary import read_binary
from pyomo_lop.nl.parse.header import plain, read_header
from pyomo_lop.nl.parse.records import NO_KEY

# Only binary files have short and long integer constants.
_KEYS = {NO_KEY: b"", ord("s"): b"n", ord("l"): b"n"}


def as_text(path: Path) -> bytes:
    data = plain(path.read_bytes())
    header = read_header(data, str(path))
    if not header.binary:
        return data
    records = read_binary(data, header, str(path))
    numbers = [b"%.17g" % number for number in records.numbers.tolist()]
    lines = [b"g" + data[1 : header.size].rstrip()]
    spans = pairwise(records.starts.tolist())
    for record, (key, (start, end)) in enumerate(zip(records.keys.tolist(), spans, strict=True)):
        fields, word = numbers[start:end], records.words.get(record)
        if word is not None:
            fields.append(b"%d:%s" % (len(word), word) if key == ord("h") else word)
        lines.append(_KEYS.get(key, bytes([key])) + b" ".join(fields))
    return b"\n".join([*lines, b""])
