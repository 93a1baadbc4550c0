"""Splitting a text .nl file into records, by whole-array operations on its bytes.

Names, strings and comments are taken out first. What remains of each line is an optional key letter and some
numbers. The work goes a block of lines at a time, so that its temporary arrays stay in the cache.
"""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from pyomo_lop.arrays import Indices, Mask, Vector
from pyomo_lop.errors import InputError, printable
from pyomo_lop.expressions.indexing import at_every_byte, look_up, offsets, ranges, where
from pyomo_lop.nl.parse.header import Header
from pyomo_lop.nl.parse.records import NO_KEY, Records

# A block's temporary arrays stay in the cache.
_BLOCK_BYTES = 1 << 18
# For fewer, the quick path for short integers does not repay its set-up.
_FEW_WORDS = 1000
_LAST_BYTES = np.array([(1 << 64) - (1 << 64 - 8 * count) for count in range(9)], np.uint64)
_NEWLINE, _SPACE = b"\n "
_COMMENT = re.compile(rb"#[^\n]*")
_INDENT = re.compile(rb"\n[ \t]+")
_WORDED = re.compile(rb"\n(?:(S\d+[ \t]+\d+|F\d+[ \t]+\d+[ \t]+-?\d+)[ \t]+([^\s#]+)|h(\d{1,9}):)")
_KEYS = np.array([byte if bytes([byte]).isalpha() else NO_KEY for byte in range(256)], np.uint8)


def read_text(data: bytes, header: Header, path: str) -> Records:
    # From here on a newline opens each line, and one more closes the last.
    body = data[header.size - 1 :] if len(data) > header.size else b""
    body += b"" if body.endswith(b"\n") else b"\n"
    if b"\n " in body[:2000] or b"\n\t" in body[:2000]:
        body = _INDENT.sub(b"\n", body)
    body, words = _take_words(body)
    blocks: list[tuple[NDArray[np.uint8], NDArray[np.int32], Vector]] = []
    position, line = 0, header.lines + 1
    while position < len(body) - 1 or not blocks:
        end = body.find(b"\n", min(position + _BLOCK_BYTES, len(body) - 1))
        blocks.append(_read_block(body[position : end + 1], path, line))
        position, line = end, line + blocks[-1][0].size
    keys, counts, numbers = blocks[0] if len(blocks) == 1 else map(np.concatenate, zip(*blocks, strict=True))

    filled = (keys != NO_KEY) | (counts > 0)
    if np.count_nonzero(filled) < filled.size:
        keys, counts = keys[filled], counts[filled]
    worded = where((keys == ord("S")) | (keys == ord("F")) | (keys == ord("h"))).tolist() if words else []

    def place(record: int) -> str:
        lines = where(filled) + header.lines + 1
        return f"line {lines[min(record, lines.size - 1)] if lines.size else header.lines}"

    if words and len(worded) != len(words):
        # One of these lines lacks its word, so the words cannot be matched with records by their order.
        lines = where(filled)
        record = next(record for record in worded if lines[record] not in words)
        raise InputError(f"{path}, {place(record)}: a name or string is missing or malformed.")
    return Records(
        keys, counts, offsets(counts), numbers, dict(zip(worded, words.values(), strict=True)), place
    )


def _take_words(body: bytes) -> tuple[bytes, dict[int, bytes]]:
    """The body without names and strings, and those by line."""
    if not (b"S" in body or b"F" in body or b"h" in body):
        return body, {}
    pieces, words = [], {}
    position = line = 0
    while match := _WORDED.search(body, position):
        line += body.count(b"\n", position, match.start())
        pieces.append(body[position : match.start() + 1])
        if match[3] is None:
            words[line], position = match[2], match.end()
            pieces.append(match[1])
        else:
            position = min(match.end() + int(match[3]), len(body) - 1)
            words[line] = body[match.end() : position]
            pieces.append(b"h" + b"\n" * words[line].count(b"\n"))
        line += body.count(b"\n", match.start(), position)
    return b"".join([*pieces, body[position:]]), words


def _read_block(
    block: bytes, path: str, first_line: int
) -> tuple[NDArray[np.uint8], NDArray[np.int32], Vector]:
    """Each line's key and how many numbers it has, and all the numbers."""
    if b"#" in block:
        block = _COMMENT.sub(b"", block)
    letters = np.frombuffer(block, np.uint8).copy()
    is_newline = letters == _NEWLINE
    line_starts = where(is_newline)[:-1] + 1
    keys = look_up(_KEYS, letters.take(line_starts))
    letters[line_starts[keys != NO_KEY]] = _SPACE
    inked = letters > _SPACE
    starts, ends = where(inked[1:] > inked[:-1]) + 1, where(inked[1:] < inked[:-1]) + 1
    numbers = _convert(letters, starts, ends)
    if numbers is None:
        index, word = _first_bad_word(letters.tobytes())
        raise InputError(f"{path}, line {first_line + index}: expected a number, found '{printable(word)}'.")
    # Among the words' starts and the newlines together, a line's words lie between two newlines.
    marks = is_newline.copy()
    marks[starts] = True
    breaks = where(is_newline.take(where(marks)))
    return keys, (breaks[1:] - breaks[:-1] - 1).astype(np.int32), numbers


def _convert(letters: NDArray[np.uint8], starts: Indices, ends: Indices) -> Vector | None:
    """The numbers spelled from each start to its end, or None if a word is no number."""
    if starts.size < _FEW_WORDS:
        return _parse(letters.tobytes(), starts.size)
    numbers, plain = _short_integers(letters, ends, ends - starts)
    others = where(~plain)
    # Each word is taken with the space that follows it.
    text = letters[ranges(starts[others], ends[others] - starts[others] + 1)].tobytes()
    parsed = _parse(text, others.size)
    if parsed is None:
        return None
    numbers[others] = parsed
    return numbers


def _short_integers(letters: NDArray[np.uint8], ends: Indices, lengths: Indices) -> tuple[Vector, Mask]:
    """The values of the words of up to eight digits, with or without a minus, and which words those are.

    Most of a file is such words. The eight bytes that end one are read as a single integer, whose digits are
    then combined in pairs, fours and eights.
    """
    padded = bytes(8) + letters.tobytes()
    negative = letters.take(ends - lengths) == ord("-")
    lengths = lengths - negative
    digits = at_every_byte(padded, "<u8")[ends]
    digits ^= _each_byte(ord("0"))
    digits &= _LAST_BYTES.take(lengths, mode="clip")
    plain = ((digits + _each_byte(0x76) | digits) & _each_byte(0x80) == 0) & (lengths <= 8) & (lengths > 0)
    for bits, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)):
        digits *= np.uint64((10 ** (bits // 8) << bits) + 1)
        digits >>= np.uint64(bits)
        digits &= np.uint64(mask)
    numbers = digits.view(np.int64).astype(float)
    np.negative(numbers, out=numbers, where=negative)
    return numbers, plain


def _each_byte(byte: int) -> np.uint64:
    return np.uint64(0x0101010101010101 * byte)


def _parse(text: bytes, count: int) -> Vector | None:
    words = text.split()
    if len(words) != count or b"_" in text:
        return None
    try:
        return np.fromiter(map(float, words), float, count)
    except ValueError:
        return None


def _first_bad_word(text: bytes) -> tuple[int, bytes]:
    for index, line in enumerate(text.split(b"\n")[1:]):
        for word in line.split():
            if _parse(word, 1) is None:
                return index, word[:40]
    raise AssertionError("every word is a number")
