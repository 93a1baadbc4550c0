"""Everything between a .nl file and a Problem, and the .sol file that answers it."""

from pyomo_lop.expressions.file import NlFile
from pyomo_lop.nl.asl.library import asl_library
from pyomo_lop.nl.parse.reader import read_nl
from pyomo_lop.nl.problem import make_problem
from pyomo_lop.nl.sol import write_sol

__all__ = ["NlFile", "asl_library", "make_problem", "read_nl", "write_sol"]
