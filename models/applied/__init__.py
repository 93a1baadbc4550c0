"""Models of any size, written as their fields write them: most rows define a variable."""

from . import kinetics, oscillator, power_flow

CASES = (*power_flow.CASES, *kinetics.CASES, *oscillator.CASES)
