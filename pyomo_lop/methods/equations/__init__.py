"""Newton's method for systems of equations within bounds. docs/methods/newton.md has the derivation."""

from pyomo_lop.methods.equations.method import Parameters, is_system_of_equations, iterates

__all__ = ["Parameters", "is_system_of_equations", "iterates"]
