"""Many solves at once, on local processes or on any executor."""

from pyomo_lop.batch.many import solve_many
from pyomo_lop.batch.outcome import Outcome
from pyomo_lop.batch.search import Search, multistart

__all__ = ["Outcome", "Search", "multistart", "solve_many"]
