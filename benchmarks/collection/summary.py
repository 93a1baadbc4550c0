"""The Markdown tables of a comparison."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from benchmarks.collection.check import VERDICTS
from benchmarks.collection.runs import Run
from benchmarks.reporting import geometric_mean, table

_SAME_OBJECTIVE = 1e-4


def summary(runs: Sequence[Run]) -> str:
    """Ratios are to Ipopt's figures, or without Ipopt to the first solver's."""
    solvers = list(dict.fromkeys(run.solver for run in runs))
    baseline = "ipopt" if "ipopt" in solvers else solvers[0]
    sections = []
    for collection in dict.fromkeys(run.collection for run in runs):
        own = [run for run in runs if run.collection == collection]
        problems = len({run.problem for run in own})
        sections += [f"### {collection}: {problems} problems", _table(own, baseline), _misses(own)]
    legend = (
        f"Iterations (plus one) and time are geometric means of the ratio to `{baseline}`, over the problems "
        f"that both solve. *Best* counts the solved problems whose objective is within {_SAME_OBJECTIVE:g} "
        "of the best solved one. *Unconfirmed* and *wrong* are called optimal, but fail the test of "
        "stationarity or of feasibility. *Infeasible* and *unbounded* are the solver's own word."
    )
    return "\n\n".join([*filter(None, sections), legend])


def _table(runs: Sequence[Run], baseline: str) -> str:
    solved = [run for run in runs if run.verdict == "solved"]
    reference = {run.problem: run for run in solved if run.solver == baseline}
    best: dict[str, float] = {}
    for run in solved:
        best[run.problem] = min(_cost(run), best.get(run.problem, _cost(run)))
    others = [verdict for verdict in VERDICTS[1:] if any(run.verdict == verdict for run in runs)]
    rows = []
    for solver in dict.fromkeys(run.solver for run in runs):
        counts = Counter(run.verdict for run in runs if run.solver == solver)
        own = [run for run in solved if run.solver == solver]
        shared = [(run, reference[run.problem]) for run in own if run.problem in reference]
        iterations = geometric_mean(_ratio(a.iterations, b.iterations, 1) for a, b in shared)
        seconds = geometric_mean(_ratio(a.seconds, b.seconds, 0) for a, b in shared)
        at_best = sum(_is_near(_cost(run), best[run.problem]) for run in own)
        rows.append(
            [f"`{solver}`", len(own), at_best, iterations, seconds, *(counts[name] for name in others)]
        )
    return table(["solver", "solved", "best", "iterations", "time", *others], rows)


def _misses(runs: Sequence[Run]) -> str:
    missed: dict[str, list[str]] = {}
    for run in runs:
        if run.verdict != "solved":
            missed.setdefault(run.solver, []).append(f"{run.problem} ({run.verdict})")
    return "\n".join(f"- Not solved by `{solver}`: {', '.join(names)}." for solver, names in missed.items())


def _cost(run: Run) -> float:
    return (-1 if run.maximise else 1) * (run.objective or 0.0)


def _is_near(cost: float, best: float) -> bool:
    return cost - best <= _SAME_OBJECTIVE * max(1.0, abs(best))


def _ratio(own: float | None, other: float | None, offset: float) -> float | None:
    return None if own is None or other is None else (own + offset) / (other + offset)
