"""IPLOP, the interior-point lower-order penalty method. docs/methods/iplop.md has the derivation."""

from pyomo_lop.methods.iplop.method import iterates
from pyomo_lop.methods.iplop.parameters import Parameters

__all__ = ["Parameters", "iterates"]
