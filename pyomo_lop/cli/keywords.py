"""Options in the forms that AMPL allows, on the command line and in the environment."""

from __future__ import annotations

import os
import re
import shlex
import sys

from pyomo_lop.errors import InputError
from pyomo_lop.nl.parse.header import LARGEST_COUNT


def whole_number(given: dict[str, str], name: str, most: int = LARGEST_COUNT) -> int | None:
    """Takes one of AMPL's standard keywords out of the options."""
    if (text := given.pop(name, None)) is None:
        return None
    if not (re.fullmatch("[0-9]{1,10}", text) and int(text) <= most):
        raise InputError(f"Option {name} must be an integer in [0, {most}], not {text!r}.")
    return int(text)


def environment_words(variable: str = "iplop_options") -> list[str]:
    text = os.environ.get(variable, "")
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32":
        words.escape = ""  # A backslash is part of a path there.
    try:
        return list(words)
    except ValueError as error:
        raise InputError(f"${variable} cannot be read: {error}.") from None


def assignments(words: list[str]) -> dict[str, str]:
    """AMPL allows `name=value`, `name = value` and `name value`, and `version` alone."""
    parts: list[str] = []
    for part in filter(None, (part for word in words for part in word.split("=", 1))):
        parts += [part, "yes"] if part == "version" and not len(parts) % 2 else [part]
    if len(parts) % 2:
        raise InputError(f"Options have the form name=value, but a value is missing in {' '.join(words)!r}.")
    # Pyomo's newer interface quotes a word, although no shell is there to take the quotes off.
    values = (re.sub(r"""^(["'])(.*)\1$""", r"\2", part) for part in parts[1::2])
    return dict(zip(parts[::2], values, strict=True))
