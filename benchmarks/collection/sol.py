"""Reading a text .sol file, whichever solver wrote it."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from pyomo_lop.arrays import Vector


@dataclass(frozen=True, eq=False)
class Answer:
    code: int
    """AMPL's solve_result_num."""
    x: Vector
    duals: Vector


def parse_sol(text: str) -> Answer:
    """Raises ValueError if the text is no complete .sol file."""
    parts = re.search(r"^Options\s(.*?)^objno +\d+ +(\d+)", text, re.MULTILINE | re.DOTALL)
    if parts is None:
        raise ValueError("no options or no result code")
    count, *numbers = map(float, parts[1].split())
    # If the second option is 3, a tolerance follows the sizes, and is counted as two options.
    has_tolerance = numbers[1:2] == [3]
    _, duals, _, variables, *values = numbers[int(count) - 2 * has_tolerance :]
    values = values[has_tolerance:]
    if len(values) != duals + variables:
        raise ValueError("the values do not match their stated number")
    return Answer(int(parts[2]), np.array(values[int(duals) :]), np.array(values[: int(duals)]))
