"""The checked contents of a .nl file, in one form whatever the file's format and order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from pyomo_lop.arrays import Mask, Pattern, SparseMatrix, Vector
from pyomo_lop.nl.forest import Forest
from pyomo_lop.problem.model import Names, Pairs

ON_VARIABLES, ON_ROWS, ON_OBJECTIVES = range(3)


@dataclass(frozen=True)
class ExternalFunction:
    name: bytes
    takes_strings: bool
    arguments: int
    """Their number; −(k + 1) means at least k."""


@dataclass(frozen=True, eq=False)
class NlFile:
    """The outputs are the m rows and then the objective. Each is a tree plus a row of `linear`."""

    path: str
    names: Names
    options: tuple[int, ...]
    """AMPL's options from the first line, which the .sol file repeats."""
    bound_tolerance: float
    """AMPL's vbtol, likewise."""
    forest: Forest
    """The defined variables, then the outputs. Variable n + k is tree k, which only later trees use."""
    linear: SparseMatrix
    """Has an entry, perhaps zero, for every variable that an output depends on."""
    linear_outputs: Mask
    """Outputs whose trees hold no variable."""
    maximise: bool
    start: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    pairs: Pairs
    duals: Vector | None
    suffixes: dict[tuple[int, str], Vector]
    """By what they are on and their name. Entries that the file leaves out are zero."""
    functions: tuple[ExternalFunction, ...]
    strings: tuple[bytes, ...]
    may_cancel: bool = True
    """False if it is known that no variable cancels within a sum."""

    @property
    def n(self) -> int:
        return self.start.size

    @property
    def m(self) -> int:
        return self.row_lower.size

    @property
    def defined(self) -> int:
        """The number of defined variables."""
        return self.forest.starts.size - self.m - 2

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        pattern = self.linear.pattern
        size = pattern.row_starts[self.m]
        return Pattern(pattern.rows[:size], pattern.columns[:size], (self.m, self.n))

    def output_name(self, output: int) -> str:
        return "the objective" if output == self.m else f"constraint {self.names.row(output)}"
