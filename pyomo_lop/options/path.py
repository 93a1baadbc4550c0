"""PATH's options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_lop.options.declared import is_on
from pyomo_lop.options.values import as_number

RENAMED = {
    "convergence_tolerance": "tol",
    "major_iteration_limit": "max_iter",
    "cumulative_iteration_limit": "max_iter",
    "iterlim": "max_iter",
    "reslim": "time_limit",
    "output_initial_point_statistics": "start_statistics",
}
IGNORED = """
    crash_iteration_limit crash_method crash_minimum_dimension crash_nbchange_limit crash_perturb
    crash_searchtype factorization_method gradient_searchtype gradient_step_limit interrupt_limit lemke_start
    lemke_start_type logfile merit_function minor_iteration_limit nms nms_initial_reference_factor
    nms_maximum_watchdogs nms_memory_size nms_mstep_frequency nms_searchtype optfile output_crash_iterations
    output_crash_iterations_frequency output_errors output_final_degeneracy_statistics output_final_point
    output_final_point_statistics output_final_scaling_statistics output_final_statistics output_final_summary
    output_initial_point output_initial_scaling_statistics output_initial_statistics output_linear_model
    output_major_iterations_frequency output_minor_iterations output_minor_iterations_frequency
    output_model_statistics output_options output_preprocess output_restart_log output_warnings preprocess
    proximal_perturbation return_best_point statusfile
"""
# The print_level that is left when the switch is off.
_LOG_SWITCHES = {"output_major_iterations": 1, "output": 0}


def with_paths_switches(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the log's switches applied."""
    options = dict(given)
    for name, level in _LOG_SWITCHES.items():
        if name in options and not is_on(name, options.pop(name)):
            options["print_level"] = min(level, options.get("print_level", 0), key=as_number)
    return options
