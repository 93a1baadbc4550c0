"""Pyomo models with known answers, for tests and benchmarks. See docs/models.md."""

from . import applied, complementarity, hock_schittkowski, irregular, mpec, process, scalable
from .case import Case
from .violation import violation

__all__ = [
    "APPLIED",
    "CASES",
    "COMPLEMENTARITY",
    "HOCK_SCHITTKOWSKI",
    "INFEASIBLE",
    "IRREGULAR",
    "MPEC",
    "NONLINEAR",
    "PROCESS",
    "SCALABLE",
    "Case",
    "violation",
]

HOCK_SCHITTKOWSKI = hock_schittkowski.CASES
SCALABLE = scalable.CASES
IRREGULAR = irregular.CASES
NONLINEAR = (*HOCK_SCHITTKOWSKI, *SCALABLE, *IRREGULAR)
APPLIED = applied.CASES
PROCESS = process.CASES
COMPLEMENTARITY = complementarity.CASES
MPEC = mpec.CASES
INFEASIBLE = irregular.INFEASIBLE

CASES = {case.name: case for case in (*NONLINEAR, *APPLIED, *PROCESS, *COMPLEMENTARITY, *MPEC, *INFEASIBLE)}
