"""Square complementarity problems, written with ``pyomo.mpec.Complementarity``."""

from . import classics, equilibria, free_boundary, random_monotone

CASES = (*classics.CASES, *random_monotone.CASES, *equilibria.CASES, *free_boundary.CASES)
