"""Where a solve spends its time, found by sampling the stack, so that the solver needs no timers.

Python delays a signal until compiled code returns. Each sample therefore stands for all the time since the
one before it, and a long factorisation counts in full.
"""

from __future__ import annotations

import signal
import time
from collections.abc import Callable
from types import FrameType

PHASES = "writing", "reading", "evaluation", "factorisation", "rest of the iteration", "loading"

_INTERVAL = 5e-4
_SOLVE, _FILES = "pyomo_lop.solve", ("pyomo_lop.nl.", "pyomo_lop.expressions.")
_LINEAR_ALGEBRA = (
    "pyomo_lop.linalg.",
    "pyomo_lop.methods.complementarity.newton_system",
)


def split(call: Callable[[], object]) -> dict[str, float]:
    """Seconds by phase of one call of `solve`, which must be in the main thread."""
    seconds = dict.fromkeys(PHASES, 0.0)
    latest, running = time.perf_counter(), True

    def sample(number: int, frame: FrameType | None) -> None:
        nonlocal latest
        has_iterated = any(seconds[phase] for phase in PHASES[2:])
        seconds[_phase(frame, has_iterated)] += time.perf_counter() - latest
        latest = time.perf_counter()
        if running:
            signal.setitimer(signal.ITIMER_REAL, _INTERVAL)

    previous = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _INTERVAL)
    try:
        call()
    finally:
        running = False
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    seconds["loading"] += time.perf_counter() - latest
    return seconds


def _phase(frame: FrameType | None, has_iterated: bool) -> str:
    modules = []
    while frame is not None:
        modules.append(frame.f_globals.get("__name__") or "")
        frame = frame.f_back
    in_files = any(module.startswith(_FILES) for module in modules)
    if _SOLVE not in modules:
        return "loading" if has_iterated else "reading" if in_files else "writing"
    if in_files:
        return "evaluation"
    if any(module.startswith(_LINEAR_ALGEBRA) for module in modules):
        return "factorisation"
    return "rest of the iteration"
