"""Pyomo models with known answers, for tests and benchmarks. See docs/models.md."""

from . import hock_schittkowski
from .case import Case
from .violation import violation

__all__ = ["CASES", "HOCK_SCHITTKOWSKI", "NONLINEAR", "Case", "violation"]

HOCK_SCHITTKOWSKI = hock_schittkowski.CASES
NONLINEAR = HOCK_SCHITTKOWSKI
CASES = {case.name: case for case in NONLINEAR}
