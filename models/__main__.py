"""Solve a model from the catalogue and compare it with its known answer: python -m models NAME."""

import argparse

import pyomo.environ as pyo

import pyomo_lop

from . import CASES


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models", description=__doc__)
    parser.add_argument("name", choices=sorted(CASES), metavar="NAME", help="see docs/models.md")
    case = CASES[parser.parse_args().name]
    model = case.build()
    status = pyo.SolverFactory("iplop").solve(model, tee=True).iplop.status
    expected = pyomo_lop.Status.INFEASIBLE if case.conflict else pyomo_lop.Status.OPTIMAL
    if status is not expected:
        raise SystemExit(f"Expected the status {expected.value}.")
    if not case.conflict:
        case.check(model)
    print(f"This agrees with the {case.basis} answer ({case.source}).")


if __name__ == "__main__":
    main()
