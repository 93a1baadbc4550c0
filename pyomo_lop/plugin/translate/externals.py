"""The calls of external functions that a model's expressions make."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo_lop.errors import InputError
from pyomo_lop.expressions.file import ExternalFunction
from pyomo_lop.plugin.private import library_of, symbol_of
from pyomo_lop.plugin.translate.python.user_code import UserCode

if TYPE_CHECKING:
    from pyomo_lop.plugin.translate.python.callbacks import Callback


class Externals:
    def __init__(self, code: UserCode) -> None:
        self._code = code
        self._callbacks: dict[str, Callback] = {}
        self.calls: list[tuple[int, int]] = []
        """The function of each, and its number of arguments."""
        self.strings: list[bytes] = []
        self._declared: dict[str, tuple[int, str]] = {}

    def add_call(self, function: Any, arguments: int) -> int:
        name, library = symbol_of(function), library_of(function)
        index, first = self._declared.setdefault(name, (len(self._declared), library))
        if library != first:
            raise InputError(
                f"The external function {name} is in two libraries, {first} and {library}. Use one."
            )
        self.calls.append((index, arguments))
        return len(self.calls) - 1

    def add_python_call(self, function: Any, arguments: list[Any], varying: list[int]) -> tuple[int, int]:
        """The number of the call among all, and among those of its function."""
        from pyomo_lop.plugin.translate.python.callbacks import Callback  # few models need it

        name = f"callback {id(function)}"
        if name not in self._callbacks:
            self._callbacks[name] = Callback(function, self._code)
        index, _ = self._declared.setdefault(name, (len(self._declared), ""))
        self.calls.append((index, len(varying) + 1))
        return len(self.calls) - 1, self._callbacks[name].add_call(arguments, varying)

    def add_string(self, text: str) -> int:
        self.strings.append(text.encode())
        return len(self.strings) - 1

    def functions(self) -> tuple[ExternalFunction, ...]:
        """As Pyomo declares them: with any arguments. The library says which it takes."""
        operators = {name: callback.operator for name, callback in self._callbacks.items()}
        return tuple(
            ExternalFunction(name.encode(), True, -1, operators.get(name)) for name in self._declared
        )

    def libraries(self) -> list[str]:
        return list(dict.fromkeys(library for _, library in self._declared.values() if library))
