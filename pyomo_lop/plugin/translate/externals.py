"""The calls of external functions that a model's expressions make."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo.core.base.external import AMPLExternalFunction
from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_lop.expressions.file import ExternalFunction
from pyomo_lop.plugin.translate.python.user_code import UserCode

if TYPE_CHECKING:
    from pyomo_lop.plugin.translate.python.callbacks import Callback


def text_of(operand: Any) -> str | None:
    """The string that an argument is, if it is one."""
    value = operand.value if operand.__class__ is NonNumericValue else operand
    return value if isinstance(value, str) else None


class Externals:
    def __init__(self, code: UserCode) -> None:
        self._code = code
        self._callbacks: dict[str, Callback] = {}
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
