"""Time iplop on Pyomo models, and print Markdown tables.

    python -m benchmarks.speed                       whole solves beside Ipopt and POUNCE, and their phases
    python -m benchmarks.speed --models small torsion --solvers asl ipopt --size 10000
    python -m benchmarks.speed script                a script that solves once, with all its imports
    python -m benchmarks.speed refinement            iterations at n and 30n
    python -m benchmarks.speed scaling               time and peak memory at n and 10n
    python -m benchmarks.speed million               a banded model of 1,000,000 variables
    python -m benchmarks.speed sweeps                20 re-solves beside 20 fresh solves
    python -m benchmarks.speed blocks                solves of 1 to 20 equations inside a large model
    python -m benchmarks.speed start                 the executable on small files, beside importing NumPy
    python -m benchmarks.speed many                  the speed-up of solve_many over a loop

The solvers `auto`, `asl` and `numpy` are iplop with that evaluator. Those not installed are skipped.
"""

from __future__ import annotations

import argparse
import signal
from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.reporting import machine
from benchmarks.speed.blocks import report_blocks
from benchmarks.speed.many import report_many
from benchmarks.speed.refinement import DISCRETISED, report_refinement
from benchmarks.speed.scaling import report_scaling
from benchmarks.speed.script import SCRIPTED, report_script
from benchmarks.speed.solves import report_solves
from benchmarks.speed.start import report_start
from benchmarks.speed.sweeps import SWEEPS, report_sweeps
from benchmarks.speed.timing import OURS, PEERS, Settings, installed
from benchmarks.speed.workloads import WORKLOADS
from pyomo_lop import InputError

_GROUPS = "small", "large", "applied"
_DEFAULT_SOLVERS = {
    "solves": ["auto", *PEERS],
    "script": ["auto", "ipopt"],
    "refinement": ["auto", "ipopt"],
    "scaling": ["auto"],
    "million": ["auto"],
    "sweeps": ["auto", "ipopt"],
    "blocks": ["auto", "ipopt"],
    "start": ["auto"],
    "many": ["auto"],
}


def main(words: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_args(words)
    solvers = installed(arguments.solvers or _DEFAULT_SOLVERS[arguments.command])
    own_options = dict(word.partition("=")[::2] for word in arguments.options)
    settings = Settings(arguments.tol, arguments.time_limit, own_options)
    try:
        for section in _sections(arguments, solvers, settings):
            print(section, end="\n\n", flush=True)
    except InputError as error:
        parser.error(str(error))
    print(f"tol={settings.tol:g}. {machine(name for name in solvers if name in PEERS)}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.speed", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("command", nargs="?", default="solves", choices=list(_DEFAULT_SOLVERS))
    add("--models", nargs="+", metavar="NAME", choices=[*_GROUPS, *WORKLOADS], help="%(choices)s")
    add("--solvers", nargs="+", metavar="NAME", choices=[*OURS, *PEERS], help="%(choices)s")
    add("--size", type=int, help="variables of each large model; where two are run, the smaller")
    add("--repeats", type=int, default=1, help="runs of each large model; small ones get 15 times as many")
    add("--steps", type=int, default=20, help="solves in a sweep, runs, or cases (20)")
    add("--no-phases", action="store_true", help="skip the runs that split our time")
    add("--options", nargs="+", default=[], metavar="NAME=VALUE", help="further options for iplop")
    add("--tol", type=float, default=1e-8, help="for every solver (1e-8)")
    add("--time-limit", type=float, default=600.0, help="seconds for each solve (600)")
    return parser


def _sections(arguments: argparse.Namespace, solvers: list[str], settings: Settings) -> Iterator[str]:
    size, evaluators = arguments.size, [name for name in solvers if name in OURS]

    def models(*default: str) -> list[str]:
        asked = set(arguments.models or default)
        return [name for name, workload in WORKLOADS.items() if asked & {name, workload.group}]

    if arguments.command == "script":
        if not set(models(*SCRIPTED)) <= set(SCRIPTED):
            raise InputError(f"only {', '.join(SCRIPTED)} have a script")
        return report_script(models(*SCRIPTED), solvers, size or 1000, arguments.steps, settings)
    if arguments.command == "refinement":
        return report_refinement(models(*DISCRETISED), solvers, size or 1000, settings)
    if arguments.command == "scaling":
        sizes = [factor * (size or 15_000) for factor in (1, 10)]
        return report_scaling(models("pendulum", "rosenbrock"), evaluators, sizes, settings)
    if arguments.command == "million":
        return report_scaling(models("pendulum"), evaluators, [size or 1_000_000], settings)
    if arguments.command == "blocks":
        return report_blocks(solvers, size or 100_000, arguments.steps, settings)
    if arguments.command == "start":
        return report_start(evaluators[:1], arguments.steps)
    if arguments.command == "many":
        return report_many(evaluators[:1], size or 30_000, arguments.steps, settings)
    if arguments.command == "sweeps":
        if not set(models(*SWEEPS)) <= set(SWEEPS):
            raise InputError(f"only {', '.join(SWEEPS)} have a sweep")
        return report_sweeps(models(*SWEEPS), solvers, size or 20_200, arguments.steps, settings)
    workloads = [WORKLOADS[name] for name in models(*_GROUPS)]
    workloads = [replace(each, size=size) if size and each.size else each for each in workloads]
    with_phases = not arguments.no_phases and hasattr(signal, "setitimer")
    return report_solves(workloads, solvers, settings, arguments.repeats, with_phases)


if __name__ == "__main__":
    main()
