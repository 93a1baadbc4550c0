"""The primal-dual interior-point relaxation method of Liu, Dai and Huang."""

from pyomo_lop.methods.iprm.method import iterates
from pyomo_lop.methods.iprm.parameters import Parameters

__all__ = ["Parameters", "iterates"]
