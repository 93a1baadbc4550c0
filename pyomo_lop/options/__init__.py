"""The typed options, the checks on their values, and the names that Ipopt and PATH give them."""

from pyomo_lop.options.declared import (
    ABOVE_ONE,
    AT_LEAST_ONE,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Options,
    Range,
    option,
)

__all__ = ["ABOVE_ONE", "AT_LEAST_ONE", "FRACTION", "NON_NEGATIVE", "POSITIVE", "Options", "Range", "option"]
