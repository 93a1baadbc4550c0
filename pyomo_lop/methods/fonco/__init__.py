"""FoNCO, the inexact penalty method of sequential linear programming."""

from pyomo_lop.methods.fonco.method import iterates
from pyomo_lop.methods.fonco.parameters import Parameters

__all__ = ["Parameters", "iterates"]
