"""Square complementarity problems, written with ``pyomo.mpec.Complementarity``."""

from . import classics, equilibria, free_boundary, general_equilibrium, random_monotone

CASES = (
    *classics.CASES,
    *random_monotone.CASES,
    *equilibria.CASES,
    *general_equilibrium.CASES,
    *free_boundary.CASES,
)
