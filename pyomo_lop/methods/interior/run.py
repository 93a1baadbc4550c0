"""One run of a barrier method: from a start until it converges or has to be restarted."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from pyomo_lop.linalg.kkt import KktSystem
from pyomo_lop.methods.interior.barrier import BarrierSchedule
from pyomo_lop.options import Options
from pyomo_lop.problem.scaling import Scaled


class Restart(Enum):
    RESTORATION = auto()
    """The violation does not fall: restore feasibility first."""
    COLD = auto()
    """The multipliers or the scaling mislead: start afresh from this point."""
    RESCALED = auto()
    """The gradients have changed by orders of magnitude: rescale, and keep the multipliers."""


class Run(NamedTuple):
    """It begins at the scaled problem's start, and is warm if that has multipliers."""

    scaled: Scaled
    kkt: KktSystem
    tau: float
    is_first: bool
    push: float
    """How far its start was moved from the bounds, relatively."""
    options: Options

    def schedule(self, gamma: float, within: float) -> BarrierSchedule:
        return BarrierSchedule(gamma, within, floor=self.options.tol * self.scaled.factors.objective / 10)
