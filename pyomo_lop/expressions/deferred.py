"""The NumPy evaluator, imported on first use. A small file that ASL evaluates never needs it."""

from typing import TYPE_CHECKING

from pyomo_lop.deferred import DeferredModule

if TYPE_CHECKING:
    from pyomo_lop.expressions.tape import evaluator as tape
else:
    tape = DeferredModule("pyomo_lop.expressions.tape.evaluator")

__all__ = ["tape"]
