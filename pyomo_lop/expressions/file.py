"""The checked contents of a .nl file, in one form whatever the file's format and order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

from pyomo_lop.arrays import Indices, Mask, Pattern, SparseMatrix, Vector
from pyomo_lop.expressions.forest import Forest
from pyomo_lop.problem.model import Functions, Names, Pairs

if TYPE_CHECKING:
    from pyomo_lop.expressions.tape.operators import Operator

ON_VARIABLES, ON_ROWS, ON_OBJECTIVES = range(3)


class ExternalFunction(NamedTuple):
    name: bytes
    takes_strings: bool
    arguments: int
    """Their number; −(k + 1) means at least k."""
    operator: Callable[[int], Operator] | None = None
    """For a function in Python, what evaluates its calls with a given number of operands."""


class Addition(Protocol):
    """Terms of the outputs that no tree holds, since other code computes them."""

    rows: Indices

    def __call__(self, functions: Functions, maximise: bool) -> Functions:
        """These functions with the terms added."""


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
    addition: Addition | None = None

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

    def completed(self, evaluator: Functions) -> tuple[Functions, Mask]:
        """The functions of which an evaluator of this file computes the trees, and the linear rows."""
        if self.addition is None:
            return evaluator, self.linear_outputs[:-1]
        linear_rows = self.linear_outputs[:-1].copy()
        linear_rows[self.addition.rows] = False
        return self.addition(evaluator, self.maximise), linear_rows

    def output_name(self, output: int) -> str:
        """A negative one is a definition."""
        if output < 0:
            return "a shared expression"
        return "the objective" if output == self.m else f"constraint {self.names.row(output)}"

    def place_of(self, node: int) -> str:
        """The name of the tree that holds this node of the forest."""
        return self.output_name(int(self.forest.starts.searchsorted(node, "right")) - 1 - self.defined)
