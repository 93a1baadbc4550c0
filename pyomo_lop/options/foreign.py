"""Ipopt's and PATH's option names, so that a script written for either runs unchanged."""

from __future__ import annotations

import logging
from collections.abc import Container, Mapping
from typing import Any

from pyomo_lop.options import ipopt

_RENAMED = {
    "maxit": "max_iter",
    "outlev": "print_level",
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "warm_start_init_point": "warmstart",
    "convergence_tolerance": "tol",
    "major_iteration_limit": "max_iter",
}
_SCALINGS = {"gradient-based": "auto", "equilibration-based": "auto", "user-scaling": "user"}
_PATH_ONLY = """
    crash_iteration_limit crash_method crash_minimum_dimension crash_nbchange_limit crash_perturb
    cumulative_iteration_limit factorization_method gradient_step_limit lemke_start lemke_start_type logfile
    merit_function minor_iteration_limit nms nms_initial_reference_factor nms_memory_size nms_mstep_frequency
    nms_searchtype optfile output output_errors output_final_summary output_initial_point
    output_major_iterations output_minor_iterations output_options output_warnings preprocess
    proximal_perturbation restart_limit return_best_point
"""
_WITHOUT_EFFECT = frozenset((ipopt.IGNORED + _PATH_ONLY).split())

_warned: set[str] = set()


def translate(given: Mapping[str, Any], own_names: Container[str]) -> dict[str, Any]:
    """Rename what has a counterpart here, and drop what has none. Our own names win."""
    translated: dict[str, Any] = {}
    ignored = []
    for name, value in ipopt.with_options_file(given).items():
        if name in own_names:
            translated[name] = value
        elif name == "nlp_scaling_method":
            translated.setdefault("scaling", _SCALINGS.get(str(value), value))
        elif name == "warm_start_bound_push":
            if "bound_push" in own_names:
                translated.setdefault("bound_push", value)
        elif name in _RENAMED:
            translated.setdefault(_RENAMED[name], value)
        elif name in _WITHOUT_EFFECT:
            ignored.append(name)
        elif not ipopt.is_tuning(name, value):
            translated[name] = value
    _warn_once(ignored)
    return translated


def _warn_once(ignored: list[str]) -> None:
    """A loop of solves would otherwise repeat the warning thousands of times."""
    if new := [name for name in ignored if name not in _warned]:
        _warned.update(new)
        logging.getLogger("pyomo_lop").warning(
            "iplop ignores these Ipopt or PATH options: %s.", ", ".join(new)
        )
