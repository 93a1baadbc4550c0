"""The only code that touches Pyomo models: translate, solve, load."""

# Loading Pyomo registers the solvers, which imports this package's modules. None may be half loaded then.
import pyomo  # noqa: F401
