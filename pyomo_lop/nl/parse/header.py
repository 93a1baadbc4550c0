"""The ten header lines, which are text in both formats, and the recognition of files that are not .nl."""

from __future__ import annotations

import re
from typing import NamedTuple

from pyomo_lop.errors import InputError, printable
from pyomo_lop.nl.names import without_mark

# ASL's counts are C ints.
LARGEST_COUNT = 2**31 - 1

# For lines 2 to 10: how many numbers the oldest writers give, and how many there are today.
_FIELDS = ((3, 6), (2, 6), (2, 2), (2, 3), (2, 4), (2, 5), (2, 2), (2, 2), (5, 5))
_FIRST_LINE = re.compile(rb"\s*([gGbBzZhH])(?=\d|[ \t]*[\r\n#])")
_OTHER_FILES = (
    (rb"\A(\x1f\x8b|PK\x03\x04|BZh|\xfd7zXZ)", "is compressed; unpack it first"),
    (rb"(?m)^\s*(import|from) +pyomo", "is a Pyomo script; write the model with model.write('stub.nl')"),
    (
        rb"(?m)^\s*(var|param|set|minimize|maximize|subject to|s\.t\.)\s[^;]{0,2000};",
        "is an AMPL model (.mod); have AMPL translate it with `write gstub;`",
    ),
    (rb"(?m)^Options\s*$", "is a solution (.sol) file"),
    (rb"(?m)^ROWS\s*$", "is an MPS file"),
)


class Header(NamedTuple):
    binary: bool
    byte_order: str
    options: tuple[int, ...]
    bound_tolerance: float
    n: int
    m: int
    objectives: int
    logical_rows: int
    functions: int
    defined: int
    jacobian_entries: int
    gradient_entries: int
    integers: tuple[range, ...]
    """The indices of the integer variables."""
    size: int
    """In bytes."""
    lines: int
    """Ten, and any blank lines before and among them."""
    objective: int | None
    """The one that is used."""


def plain(data: bytes) -> bytes:
    """A text file as editors and shells may have saved it, made ASCII-compatible with newlines."""
    data = without_mark(data)
    if data[:1] not in b"bB":
        if b"\r" in data[:1000] and b"\n" not in data[:1000]:
            data = data.replace(b"\r", b"\n")
        data = data.removesuffix(b"\x1a")
    return data


def read_header(data: bytes, path: str) -> Header:
    first = _FIRST_LINE.match(data)
    if first is None:
        raise InputError(f"{path} {_what_else(data)}.")
    letter = first[1].lower()
    if letter in b"zh":
        raise InputError(f"{path}, line 1: only the formats g (text) and b (binary) are supported.")
    lines, places, size = _ten_lines(data, first.end(), path)

    def refuse(index: int, message: str) -> InputError:
        return InputError(f"{path}, line {places[index]}: {message}.")

    try:
        options, tolerance = _options(lines[0].split())
    except (ValueError, IndexError):
        raise refuse(0, f"expected AMPL's options, found '{printable(lines[0][:60].strip())}'") from None
    counts = []
    for index, (fewest, most) in enumerate(_FIELDS, 1):
        words = lines[index].split()[:most]
        if len(words) < fewest or not b"".join(words).isdigit() or len(lines[index]) > 1000:
            found = printable(lines[index][:60].strip())
            raise refuse(index, f"expected at least {fewest} counts in the header, found '{found}'")
        counts.append([*map(int, words), 0, 0, 0, 0])
    sizes, _, _, nonlinear, features, discrete, entries, _, defined = counts

    # Each of these takes at least a byte of the file, so nothing larger than the file is ever allocated.
    room = min(len(data) - size, LARGEST_COUNT)
    for index, count, what in (
        (1, sizes[0], "variables"),
        (1, sizes[1] + sizes[5], "constraints"),
        (1, sizes[2], "objectives"),
        (5, features[1], "external functions"),
        (7, entries[0] + entries[1], "nonzeros"),
        (9, sum(defined), "defined variables"),
    ):
        if count > room:
            raise refuse(index, f"the header claims {count} {what}, more than the rest of the file can hold")
    if letter == b"b" and features[2] > 2:
        raise refuse(5, "the binary numbers are not in IEEE format; write the file as text")
    integers = _integers(sizes[0], nonlinear, discrete)
    if any(block and (block.start < 0 or block.stop > sizes[0]) for block in integers):
        raise refuse(6, "the header's integer variables are not among its variables")
    return Header(
        binary=letter == b"b",
        byte_order="=<>"[features[2]] if letter == b"b" else "=",
        options=options,
        bound_tolerance=tolerance,
        n=sizes[0],
        m=sizes[1],
        objectives=sizes[2],
        logical_rows=sizes[5],
        functions=features[1],
        defined=sum(defined),
        jacobian_entries=entries[0],
        gradient_entries=entries[1],
        integers=integers,
        size=size,
        lines=places[-1],
        objective=0 if sizes[2] else None,
    )


def _what_else(data: bytes) -> str:
    if not data.strip():
        return "is empty"
    for pattern, description in _OTHER_FILES:
        if re.search(pattern, data[:20_000]):
            return f"is not a .nl file: it {description}"
    found = printable(data.lstrip()[:30].splitlines()[0])
    return f"is not a .nl file: line 1 should start with g or b and a digit, but starts with '{found}'"


def _ten_lines(data: bytes, position: int, path: str) -> tuple[list[bytes], list[int], int]:
    """The header's lines without comments, their line numbers, and where the body starts."""
    lines: list[bytes] = []
    places = []
    number = data.count(b"\n", 0, position)
    while len(lines) < 10:
        number += 1
        if position >= len(data):
            raise InputError(f"{path}, line {number}: the file ends inside its ten-line header.")
        end = data.find(b"\n", position) + 1 or len(data)
        line = data[position:end].partition(b"#")[0]
        if line.strip() or not lines:
            lines.append(line)
            places.append(number)
        position = end
    return lines, places, position


def _options(words: list[bytes]) -> tuple[tuple[int, ...], float]:
    count = int(words[0]) if words else 0
    if count > 9:
        raise ValueError
    options = tuple(map(int, words[1 : count + 1]))
    has_tolerance = options[1:2] == (3,) and len(words) > count + 1
    return options, float(words[count + 1]) if has_tolerance else 0.0


def _integers(n: int, nonlinear: list[int], discrete: list[int]) -> tuple[range, ...]:
    """Integers come last in each group: nonlinear everywhere, in rows only, in objectives only, linear."""
    in_rows, in_objectives, in_both = nonlinear[:3]
    ends = (in_both, in_rows, max(in_rows, in_objectives), n)
    counts = (*discrete[2:5], discrete[0] + discrete[1])
    return tuple(range(end - count, end) for end, count in zip(ends, counts, strict=True))
