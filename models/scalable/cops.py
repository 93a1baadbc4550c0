"""Two bound-constrained quadratic programs from COPS, on nx × ny interior nodes.

Both minimise ∫ ½ w |∇v|² - f v over piecewise-linear v that vanish on the boundary of a rectangle. On a
regular triangulation the quadratic term is a weighted sum of squared differences along the grid's edges.
"""

from collections.abc import Sequence
from functools import partial
from math import cos, pi, sin
from typing import Any

from pyomo.environ import ConcreteModel, Objective, Param, RangeSet, Var, quicksum

from ..case import Case

# By (nx, ny), to six digits, from Table 2.4 of Tian's thesis.
TORSION_OPTIMA = {(50, 75): -0.418199, (50, 100): -0.418239, (200, 200): -0.418469, (400, 400): -0.418488}
BEARING_OPTIMA = {(200, 200): -0.154829}


def torsion(nx: int, ny: int | None = None) -> ConcreteModel:
    """Elastic-plastic torsion of a square bar: w = 1, f = the mutable ``twist``, |v| ≤ distance to edge."""
    ny = ny or nx
    hx, hy = 1 / (nx + 1), 1 / (ny + 1)

    def distance(m: ConcreteModel, i: int, j: int) -> float:
        return min(min(i, nx + 1 - i) * hx, min(j, ny + 1 - j) * hy)

    m = ConcreteModel()
    m.twist = Param(initialize=5.0, mutable=True)
    m.v = Var(
        RangeSet(nx),
        RangeSet(ny),
        initialize=distance,
        bounds=lambda m, i, j: (-distance(m, i, j), distance(m, i, j)),
    )
    energy = _energy(m.v, nx, ny, along_x=[hy / hx] * (nx + 1), along_y=[hx / hy] * (nx + 1))
    m.objective = Objective(expr=energy - hx * hy * m.twist * quicksum(m.v.values()))
    return m


def bearing(nx: int, ny: int | None = None) -> ConcreteModel:
    """Pressure v ≥ 0 in a journal bearing on (0, 2π) × (0, 20): w = (1 + ε cos x)³, f = ε sin x, ε = 0.1."""
    ny = ny or nx
    hx, hy, eccentricity = 2 * pi / (nx + 1), 20 / (ny + 1), 0.1
    w = [(1 + eccentricity * cos(i * hx)) ** 3 for i in range(nx + 2)]
    # Weights of the triangles to the right and left of column i. Those of the left ones add up to 4/6,
    # where quadrature would give 3/6; the published optima of COPS need them so.
    right = [(w[i] + 2 * w[i + 1]) / 6 for i in range(nx + 1)]
    left = [(2 * w[i] + 2 * w[i - 1]) / 6 for i in range(nx + 2)]
    m = ConcreteModel()
    m.v = Var(RangeSet(nx), RangeSet(ny), bounds=(0, None), initialize=lambda m, i, j: max(sin(i * hx), 0.0))
    along_x = [hy / hx * (right[i] + left[i + 1]) for i in range(nx + 1)]
    along_y = [hx / hy * (right[i] + left[i]) for i in range(nx + 1)]
    work = quicksum(hx * hy * eccentricity * sin(i * hx) * v for (i, _), v in m.v.items())
    m.objective = Objective(expr=_energy(m.v, nx, ny, along_x, along_y) - work)
    return m


def _energy(v: Any, nx: int, ny: int, along_x: Sequence[float], along_y: Sequence[float]) -> Any:
    """½ Σ weight · difference², where the edges that leave column i have along_x[i] and along_y[i]."""
    at = dict(v.items()).get
    x_edges = (
        along_x[i] / 2 * (at((i + 1, j), 0) - at((i, j), 0)) ** 2
        for i in range(nx + 1)
        for j in range(1, ny + 1)
    )
    y_edges = (
        along_y[i] / 2 * (at((i, j + 1), 0) - at((i, j), 0)) ** 2
        for i in range(1, nx + 1)
        for j in range(ny + 1)
    )
    return quicksum(x_edges) + quicksum(y_edges)


# A barrier leaves an error for each active bound, and these objectives are small sums over many of them.
CASES = (
    Case(
        "torsion",
        partial(torsion, 50, 75),
        "COPS",
        "published",
        TORSION_OPTIMA[50, 75],
        precision=1e-6,
        tolerance=1e-5,
    ),
    Case("bearing", partial(bearing, 20), "COPS", "computed", -0.154554954, precision=1e-9, tolerance=1e-5),
)
