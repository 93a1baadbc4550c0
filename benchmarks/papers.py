"""Test two claims of the papers, and print Markdown tables. They hold counts only, and no times.

python -m benchmarks.papers order hs      IPLOP's final ρ and iterations against the order p
python -m benchmarks.papers pivots hs     FoNCO's pivots with exact and inexact subproblems

The last argument is a folder of .nl files. Both add problems from models/: degenerate ones, and larger ones.
"""

from __future__ import annotations

import argparse
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import pyomo.environ as pyo

from benchmarks.reporting import geometric_mean, table
from models import APPLIED, HOCK_SCHITTKOWSKI, SCALABLE, Case
from pyomo_lop import Result, Status, nl, solve_nl

Solve = Callable[..., Result | None]
"""Takes options. None unless the problem was solved."""
Results = Sequence[Result | None]
Rewriting = Callable[[Any], list[Any]]
"""From g to the functions that take its place in g ≤ 0."""

_ORDERS = "1", "4/3", "3/2", "2", "4", "5"
# The paper's first ρ. It is also the floor, so the solver's default would hide every smaller ρ that suffices.
_FIRST_PENALTY = 0.1
_DEGENERATE: dict[str, Rewriting] = {
    "with −g² ≤ 0 beside each g ≤ 0": lambda g: [g, -(g**2)],
    "with g³ ≤ 0 for each g ≤ 0": lambda g: [g**3],
}
# A violation of 1e-8 in g³ allows g = 2e-3.
_SAME_OBJECTIVE = 1e-2
_MOST_ITERATIONS = 300
_SUBPROBLEMS = {"inexact": 0.75, "exact": 1.0}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.papers", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("claim", choices=["order", "pivots"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, metavar="K", help="take only every Kth problem")
    parser.add_argument("--rho0", type=float, default=_FIRST_PENALTY, help="for `order` (%(default)s)")
    arguments = parser.parse_args(words)
    if not (paths := sorted(arguments.folder.glob("*.nl"))[:: arguments.every]):
        parser.error(f"{arguments.folder} holds no .nl file")
    if arguments.claim == "order":
        sections = _report_orders(paths, HOCK_SCHITTKOWSKI[:: arguments.every], arguments.rho0)
    else:
        larger = (*SCALABLE, *APPLIED)[:: arguments.every]
        sections = itertools.chain(
            _report_pivots("files", [partial(_solve_file, path) for path in paths]),
            _report_pivots("larger models", [partial(_solve_case, case) for case in larger]),
        )
    for section in sections:
        print(section, end="\n\n", flush=True)


def _report_orders(paths: Sequence[Path], cases: Sequence[Case], rho0: float) -> Iterator[str]:
    """ρ penalises inequalities only, so problems without any are left out."""
    files = [nl.read_nl(path) for path in paths]
    paths = [path for path, file in zip(paths, files, strict=True) if any(file.row_lower < file.row_upper)]
    cases = [case for case in cases if _inequalities(case.build())]
    sets: dict[str, list[Solve]] = {"files": [partial(_solve_file, path) for path in paths]}
    for name, rewriting in _DEGENERATE.items():
        sets[f"models {name}"] = [partial(_solve_degenerate, case, rewriting) for case in cases]
    settings = [{"method": "iplop", "p": float(Fraction(p)), "rho0": rho0} for p in _ORDERS]
    lines: list[list[object]] = []
    for name, problems in sets.items():
        runs = _run(problems, settings)
        lines += [
            [f"{name}: solved, of {len(problems)}", *map(_count, runs)],
            ["final ρ, median", *(f"{median(_finals(each, 'rho') or [math.nan]):.0e}" for each in runs)],
            ["final ρ, over that of p = 1", *(_ratio(each, runs[0], partial(_last, "rho")) for each in runs)],
            ["iterations, the same", *(_ratio(each, runs[0], _iterations) for each in runs)],
        ]
    yield f"### The order p, from rho0={rho0:g}"
    yield table(["p", *_ORDERS], lines)
    yield "Ratios are geometric means over the problems that both orders solve."


def _report_pivots(title: str, problems: Sequence[Solve]) -> Iterator[str]:
    settings = [{"method": "fonco", "beta_phi": share} for share in _SUBPROBLEMS.values()]
    runs = _run(problems, settings)
    common = _both_solved(runs[0], runs[1])
    results = [[pair[k] for pair in common] for k in (0, 1)]
    pivots = [_finals(each, "pivots") for each in results]
    fewer = (sum(a < b for a, b in zip(*order, strict=True)) for order in (pivots, pivots[::-1]))
    lines: list[list[object]] = [
        ["solved", *map(_count, runs)],
        ["iterations", *(sum(result.iterations for result in each) for each in results)],
        ["pivots", *map(sum, pivots)],
        ["problems with fewer pivots", *fewer],
    ]
    yield f"### FoNCO on {len(problems)} {title}"
    yield table(["subproblems", *_SUBPROBLEMS], lines)
    yield f"The last three rows are over the {len(common)} problems that are solved both ways."


def _run(problems: Sequence[Solve], settings: Sequence[Mapping[str, Any]]) -> list[Results]:
    return [[solve(max_iter=_MOST_ITERATIONS, **each) for solve in problems] for each in settings]


def _solve_file(path: Path, **options: Any) -> Result | None:
    result = solve_nl(path, **options)
    return result if result.status is Status.OPTIMAL else None


def _solve_case(case: Case, **options: Any) -> Result | None:
    result = _solve_model(case.build(), options)
    return result if result.status is Status.OPTIMAL else None


def _solve_model(model: Any, options: Mapping[str, Any]) -> Result:
    return pyo.SolverFactory("iplop").solve(model, options=options, load_solutions=False).iplop


def _solve_degenerate(case: Case, rewriting: Rewriting, **options: Any) -> Result | None:
    """Such a problem may have no multipliers, so the known objective decides, whatever the status."""
    model = case.build()
    rows = _inequalities(model)
    model.degenerate = pyo.ConstraintList()
    for row in rows:
        row.deactivate()
        for limit, sign in (row.lb, -1), (row.ub, 1):
            for function in [] if limit is None else rewriting(sign * (row.body - limit)):
                model.degenerate.add(function <= 0)
    result = _solve_model(model, options)
    assert case.objective is not None
    is_right = abs(result.objective - case.objective) <= _SAME_OBJECTIVE * max(1.0, abs(case.objective))
    return result if is_right and result.infeasibility <= 1e-6 else None


def _inequalities(model: Any) -> list[Any]:
    return [row for row in model.component_data_objects(pyo.Constraint, active=True) if not row.equality]


def _count(results: Results) -> int:
    return sum(result is not None for result in results)


def _both_solved(first: Results, second: Results) -> list[tuple[Result, Result]]:
    return [(a, b) for a, b in zip(first, second, strict=True) if a and b]


def _last(column: str, result: Result) -> float:
    return next(row.details[column] for row in reversed(result.history) if column in row.details)


def _finals(results: Results, column: str) -> list[float]:
    return [_last(column, result) for result in results if result]


def _iterations(result: Result) -> float:
    return max(result.iterations, 1)


def _ratio(own: Results, reference: Results, figure: Callable[[Result], float]) -> str | None:
    mean = geometric_mean(figure(a) / figure(b) for a, b in _both_solved(own, reference))
    return None if mean is None else f"{mean:.3g}"


if __name__ == "__main__":
    main()
