"""Separation units in SI units: square systems whose numbers range from mole fractions to megawatts."""

from ..case import Case
from . import column, flash

CASES = (
    Case("flash", flash.flash, "Rachford and Rice's equation", "computed", solutions=(flash.solution(),)),
    Case("column", column.column, "stage-to-stage calculation", "computed", solutions=(column.solution(),)),
)
