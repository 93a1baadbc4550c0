"""The private names of Pyomo that the translation reads, with a clear error where a release lacks one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from pyomo.core.base.var import VarData
from pyomo.version import version


def _missing(name: str) -> ImportError:
    return ImportError(
        f"pyomo_lop needs the private attribute {name}, which Pyomo {version} lacks. "
        "Upgrade pyomo_lop, or install a Pyomo from 6.9.5 to 6.11."
    )


def _reader(name: str) -> Callable[[Any], Any]:
    def read(owner: Any) -> Any:
        try:
            return getattr(owner, name)
        except AttributeError:
            raise _missing(name) from None

    return read


def _list_reader(name: str) -> Callable[[Sequence[Any]], list[Any]]:
    def read(owners: Sequence[Any]) -> list[Any]:
        try:
            return list(map(attrgetter(name), owners))
        except AttributeError:
            raise _missing(name) from None

    return read


# As they were stated. The public `bounds` works out those of the domain each time, at ten times the cost.
lower_bounds, upper_bounds, _domains = map(_list_reader, ("_lb", "_ub", "_domain"))

operation_of = _reader("_apply_operation")
"""An expression's function of the values of its operands."""
function_of = _reader("_fcn")
"""The ExternalFunction that an expression calls, or the Python function that an ExternalFunction holds."""
library_of, symbol_of = _reader("_library"), _reader("_function")
fgh_of, gradient_of, hessian_of = map(_reader, ("_fgh", "_grad", "_hess"))
"""The other Python functions of an ExternalFunction. Each may be None."""


def domains(variables: Sequence[Any]) -> list[Any]:
    """None for a variable of `pyomo.kernel`, which has its domain's bounds as its own."""
    try:
        return list(map(attrgetter("_domain"), variables))
    except AttributeError:
        return [_domains([each])[0] if isinstance(each, VarData) else None for each in variables]


def members(component: Any) -> Any:
    """The public values() looks up every index again, at several times the cost."""
    stored = getattr(component, "_data", None)
    return stored.values() if isinstance(stored, dict) else component.values()


def sides_of(condition: Any) -> tuple[Any, Any] | None:
    """The arguments of a Complementarity's `complements`, or None if it has been given none."""
    if (sides := getattr(condition, "_args", None)) is None:
        from pyomo.mpec import Complementarity, complements

        example = Complementarity(expr=complements(0, 0))
        example.construct()
        _reader("_args")(example)
    return sides


def external_model_of(block: Any) -> Any:
    """None if it has been given none."""
    return getattr(block, "_ex_model", None)


def is_marked_for_writer(constraint: Any) -> bool:
    """Whether Pyomo's writer would pair it with a variable, as after `mpec.nl`."""
    return hasattr(constraint, "_complementarity")


def partner_id(constraint: Any) -> int | None:
    """The id of that variable."""
    return getattr(constraint, "_vid", None)


def is_in_standard_form(constraint: Any) -> bool:
    """Whether `mpec.standard_form` has paired it with the variable `v` of its block."""
    return hasattr(constraint, "_complementarity_type")
