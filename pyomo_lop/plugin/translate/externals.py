"""The calls of compiled functions that a model's expressions make."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.external import AMPLExternalFunction
from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_lop.nl.file import ExternalFunction


def text_of(operand: Any) -> str | None:
    """The string that an argument is, if it is one."""
    value = operand.value if operand.__class__ is NonNumericValue else operand
    return value if isinstance(value, str) else None


class Externals:
    def __init__(self) -> None:
        self.calls: list[tuple[int, int]] = []
        """The function of each, and its number of arguments."""
        self.strings: list[bytes] = []
        self._declared: dict[str, tuple[int, str]] = {}

    def add_call(self, function: Any, arguments: int) -> int:
        if not isinstance(function, AMPLExternalFunction):
            raise TypeError("only compiled functions can be called")
        index, library = self._declared.setdefault(
            function._function, (len(self._declared), function._library)
        )
        if library != function._library:
            raise ValueError("two libraries have a function of one name")
        self.calls.append((index, arguments))
        return len(self.calls) - 1

    def add_string(self, text: str) -> int:
        self.strings.append(text.encode())
        return len(self.strings) - 1

    def functions(self) -> tuple[ExternalFunction, ...]:
        """As Pyomo declares them: with any arguments. The library says which it takes."""
        return tuple(ExternalFunction(name.encode(), True, -1) for name in self._declared)

    def libraries(self) -> list[str]:
        return list(dict.fromkeys(library for _, library in self._declared.values() if library))
