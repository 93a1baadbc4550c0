"""Ipopt's and PATH's option names, so that a script written for either runs unchanged."""

from __future__ import annotations

import logging
import re
from collections.abc import Container, Mapping
from typing import Any

_RENAMED = {
    "max_cpu_time": "time_limit",
    "max_wall_time": "time_limit",
    "nlp_scaling_method": "scaling",
    "warm_start_init_point": "warmstart",
    "warm_start_bound_push": "bound_push",
    "convergence_tolerance": "tol",
    "major_iteration_limit": "max_iter",
}
_SCALINGS = {"gradient-based": "auto", "equilibration-based": "auto", "user-scaling": "user"}
_LINEAR_SOLVERS = ("ma27", "ma57", "ma77", "ma86", "ma97", "mumps", "pardiso", "pardisomkl", "spral", "wsmp")
_FAMILIES = re.compile(r"(ma\d\d|mumps|pardiso|pardisomkl|spral|wsmp)_\w+")
_IPOPT_ONLY = """
    accept_after_max_steps accept_every_trial_step acceptable_compl_inf_tol acceptable_constr_viol_tol
    acceptable_dual_inf_tol acceptable_iter acceptable_obj_change_tol adaptive_mu_globalization alpha_for_y
    barrier_tol_factor bound_frac bound_mult_init_method bound_mult_init_val bound_relax_factor
    check_derivatives_for_naninf compl_inf_tol constr_mult_init_max corrector_type dependency_detector
    derivative_test derivative_test_tol diverging_iterates_tol dual_inf_tol expect_infeasible_problem
    fast_step_computation file_print_level fixed_variable_treatment grad_f_constant halt_on_ampl_error
    hessian_approximation hessian_constant honor_original_bounds hsllib inf_pr_output jac_c_constant
    jac_d_constant jacobian_regularization_value least_square_init_duals least_square_init_primal
    limited_memory_max_history limited_memory_update_type line_search_method linear_scaling_on_demand
    linear_system_scaling max_hessian_perturbation max_refinement_steps max_resto_iter max_soc
    bound_push mu_init
    mehrotra_algorithm min_refinement_steps mu_linear_decrease_factor mu_max mu_min mu_oracle mu_strategy
    mu_superlinear_decrease_power mu_target neg_curv_test_tol nlp_lower_bound_inf nlp_scaling_max_gradient
    nlp_scaling_min_value nlp_upper_bound_inf obj_scaling_factor option_file_name outlev output_file
    print_frequency_iter print_frequency_time print_info_string print_options_documentation
    print_timing_statistics print_user_options recalc_y required_infeasibility_reduction sb slack_bound_frac
    slack_bound_push start_with_resto timing_statistics wantsol warm_start_bound_frac
    warm_start_mult_bound_push warm_start_mult_init_max warm_start_slack_bound_frac
    warm_start_slack_bound_push watchdog_shortened_iter_trigger watchdog_trial_iter_max
"""
_PATH_ONLY = """
    crash_iteration_limit crash_method crash_minimum_dimension crash_nbchange_limit crash_perturb
    cumulative_iteration_limit factorization_method gradient_step_limit lemke_start lemke_start_type logfile
    merit_function minor_iteration_limit nms nms_initial_reference_factor nms_memory_size nms_mstep_frequency
    nms_searchtype optfile output output_errors output_final_summary output_initial_point
    output_major_iterations output_minor_iterations output_options output_warnings preprocess
    proximal_perturbation restart_limit return_best_point
"""
_WITHOUT_EFFECT = frozenset((_IPOPT_ONLY + _PATH_ONLY).split())

_warned: set[str] = set()


def translate(given: Mapping[str, Any], own_names: Container[str]) -> dict[str, Any]:
    """Rename what has a counterpart here, and drop with a warning what has none. Our own names win."""
    translated: dict[str, Any] = {}
    ignored = []
    for name, value in given.items():
        name = str(name).removeprefix("OF_")  # Pyomo's mark for entries of Ipopt's options file
        if name == "linear_solver" and str(value).lower() in _LINEAR_SOLVERS:
            ignored.append(f"{name}={value}")
        elif name in _RENAMED:
            is_scaling = name == "nlp_scaling_method"
            translated.setdefault(_RENAMED[name], _SCALINGS.get(str(value), value) if is_scaling else value)
        elif name not in own_names and (name in _WITHOUT_EFFECT or _FAMILIES.fullmatch(name)):
            ignored.append(name)
        else:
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
