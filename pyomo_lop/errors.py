"""The errors that the package raises."""

from __future__ import annotations


class InputError(ValueError):
    """A model, file or option cannot be used. The message names the cause."""


class EvaluationError(ArithmeticError):
    """A function or one of its derivatives is undefined or not finite at a point."""
