"""The random monotone family on which CDLOP was compared with an extragradient method.

    0 ≤ x ⊥ d ∘ arctan(x) + (AᵀA + B)x + q ≥ 0

A and the skew-symmetric B are uniform in (-5, 5), q in (-500, 500), d in (0, 1), and the start in (0, 10).
The thesis poses x ≤ 0, F ≤ 0. Negating x only negates q, so the family is the same in either convention.
"""

import numpy as np
from pyomo.environ import ConcreteModel, atan

from ..case import Case, point
from ..notation import complement, dot, variables


def monotone(n: int = 10, seed: int = 0) -> ConcreteModel:
    """Strictly monotone, so the solution is unique."""
    random = np.random.RandomState(seed)  # Unlike Generator's, its stream is the same in every NumPy.
    a = random.uniform(-5, 5, (n, n))
    b = np.triu(random.uniform(-5, 5, (n, n)), 1)
    matrix = (a.T @ a + b - b.T).tolist()
    q = random.uniform(-500, 500, n).tolist()
    d = random.uniform(0, 1, n).tolist()
    m, x = variables(random.uniform(0, 10, n).tolist())
    return complement(m, *(dot(matrix[i], x) + q[i] + d[i] * atan(x[i]) for i in range(n)))


_SOLUTION = point(
    [0, 0, 11.353034146, 11.511915183, 13.235102222, 10.274185936, 0.03343667, 0, 11.369286473, 0]
)

CASES = (
    Case(
        "monotone", monotone, "Tian's thesis, section 3.4", "computed", solutions=(_SOLUTION,), precision=1e-8
    ),
)
