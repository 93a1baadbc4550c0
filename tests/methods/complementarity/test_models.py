"""The catalogue's complementarity models, and the examples of the manual."""

import re
from pathlib import Path

import pytest
from mcp_support import METHODS
from pyomo.environ import SolverFactory

import pyomo_lop  # noqa: F401
from models import COMPLEMENTARITY


@pytest.mark.parametrize(
    ("case", "method"),
    # Billups's problem starts at a local minimum, which only the escapes leave.
    [
        (case, method)
        for case in COMPLEMENTARITY
        for method in METHODS
        if case.name != "billups" or method == "auto"
    ],
    ids=str,
)
def test_catalogue(case, method):
    model = case.build()
    results = SolverFactory("iplop").solve(model, options={"method": method})
    assert results.solver.termination_condition == "optimal"
    case.check(model)


def test_the_manual_finds_the_equilibrium():
    page = (Path(__file__).parents[3] / "docs" / "complementarity.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    market = names["m"]
    assert [market.price.value, market.output["old"].value, market.output["new"].value] == pytest.approx(
        [4, 5, 20]
    )
