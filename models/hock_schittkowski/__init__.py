"""Problems from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

Each has the book's number, start and optimum. Where the optimum has a closed form, that form is used.
"""

from . import bounds, equalities, inequalities, mixed

CASES = tuple(
    sorted((*bounds.CASES, *equalities.CASES, *inequalities.CASES, *mixed.CASES), key=lambda case: case.name)
)
