"""Nonlinear programs of any size."""

from . import allocation, control, cops, luksan_vlcek

CASES = (*cops.CASES, *luksan_vlcek.CASES, *control.CASES, *allocation.CASES)
