"""What the first solve of a process imports, and that neither it nor its user can tell."""

import subprocess
import sys

import pytest

# The catalogue of models imports SciPy itself.
MODELS = """
import sys
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
import pyomo_lop

def solve(kind, n=500):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=1)
    f = lambda m, i: 4 * m.x[i] + m.x[i] ** 3 - m.x[(i + 1) % n] - 2 * m.x[(i - 1) % n] - i % 5 + 1
    if kind == "program":
        m.cost = pyo.Objective(expr=sum(f(m, i) ** 2 for i in range(n)))
    elif kind == "square":
        m.rows = pyo.Constraint(range(n), rule=lambda m, i: f(m, i) == 0)
    else:
        m.pairs = Complementarity(range(n), rule=lambda m, i: complements(m.x[i] >= 0, f(m, i) >= 0))
    pyo.assert_optimal_termination(pyo.SolverFactory("iplop").solve(m))
"""


def output_of(program):
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_a_program_a_square_system_and_an_equilibrium_need_little_of_scipy():
    program = """
solve("program")
print(*sys.modules)
solve("square"), solve("equilibrium")
print(*sys.modules)
"""
    first, last = (set(line.split()) for line in output_of(MODELS + program).splitlines())
    assert "scipy.sparse" in first and "scipy.linalg" not in first
    assert "scipy.sparse.linalg" in last and not last & {"scipy.stats", "numpy.f2py"}


def test_scipy_and_numpy_are_whole_after_a_solve():
    program = """
solve("program")
import numpy
for name in "fft", "ma", "polynomial", "random":
    assert getattr(numpy, name) is sys.modules[f"numpy.{name}"]
from pyomo.common.dependencies import scipy, scipy_available
assert scipy_available and "scipy.stats" in sys.modules
print(scipy.stats.norm.cdf(0), scipy.integrate.quad(abs, 0, 2)[0], scipy.fft.fft([1, 2])[0].real)
"""
    assert [*map(float, output_of(MODELS + program).split())] == pytest.approx([0.5, 2, 3])


def test_the_factorisation_does_not_depend_on_what_was_imported():
    # The quick prediction calls this band's fill low, and the exact one high.
    program = """
import numpy as np
from pyomo_lop.linalg.backends import Triangle
from pyomo_lop.linalg.choice import choose_factorisation
n, offsets = 3000, (0, 1, 9, 18, 36)
rows = np.concatenate([np.arange(k, n) for k in offsets])
columns = np.concatenate([np.arange(n - k) for k in offsets])
print(choose_factorisation(Triangle(n, rows, columns), "auto").name)
import scipy.sparse.csgraph
print(choose_factorisation(Triangle(n, rows, columns), "auto").name)
"""
    before, after = output_of(program).split()
    assert before == after
