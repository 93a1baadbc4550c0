"""Chen and Goldfarb's interior-point ℓ₂-penalty method. docs/methods/l2ipm.md describes it."""

from pyomo_lop.methods.l2ipm.method import iterates
from pyomo_lop.methods.l2ipm.parameters import Parameters

__all__ = ["Parameters", "iterates"]
