"""Programs with both an objective and complementarity conditions."""

from pyomo.environ import ConcreteModel, Constraint, Objective, RangeSet, Var
from pyomo.mpec import Complementarity, complements

from .case import Case


def bard_bilevel() -> ConcreteModel:
    """A leader picks x, and a follower minimises (y - 1)² - 1.5xy under three limits.

    The follower appears as its KKT conditions. There is a second local minimum, 25 at (5, 2).
    """
    m = ConcreteModel()
    m.x = Var(bounds=(0, None), initialize=0.0)
    m.y = Var(bounds=(0, None), initialize=0.0)
    m.limits = RangeSet(3)
    m.multiplier = w = Var(m.limits, initialize=0.0)
    slack = {1: 3 * m.x - m.y - 3, 2: 4 - m.x + 0.5 * m.y, 3: 7 - m.x - m.y}
    m.objective = Objective(expr=(m.x - 5) ** 2 + (2 * m.y + 1) ** 2)
    m.stationary = Constraint(expr=2 * (m.y - 1) - 1.5 * m.x + w[1] - 0.5 * w[2] + w[3] == 0)
    m.limit = Complementarity(m.limits, rule=lambda m, i: complements(w[i] >= 0, slack[i] >= 0))
    return m


def gauvin() -> ConcreteModel:
    """y solves the variational inequality of 4(x + 2y - 30) over 0 ≤ y ≤ 20 - x."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, 15), initialize=7.5)
    m.y = Var(initialize=0.0)
    m.multiplier = Var(initialize=1.0)
    m.objective = Objective(expr=m.x**2 + (m.y - 10) ** 2)
    m.response = Complementarity(expr=complements(m.y >= 0, 4 * (m.x + 2 * m.y - 30) + m.multiplier >= 0))
    m.capacity = Complementarity(expr=complements(m.multiplier >= 0, m.x + m.y <= 20))
    return m


CASES = (
    Case("bard_bilevel", bard_bilevel, "Bard (1988); MacMPEC's bard1", "analytic", 17, ({"x": 1, "y": 0},)),
    Case("gauvin", gauvin, "Gauvin and Savard; MacMPEC's gauvin", "published", 20, ({"x": 2, "y": 14},)),
)
