"""One solve of a model from scratch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_lop.methods.options import parse_options
from pyomo_lop.options import Options
from pyomo_lop.plugin.load.solution import Solution
from pyomo_lop.plugin.solvers.log import Write
from pyomo_lop.plugin.translate.components import Components, gather
from pyomo_lop.plugin.translate.suffixes import declared_multipliers, with_multipliers, with_scaling
from pyomo_lop.plugin.translate.translation import Translation, translate
from pyomo_lop.problem.model import Problem
from pyomo_lop.solve import solve_to_point
from pyomo_lop.verdict.optimality import Assessment


def solve_fresh(model: Any, given: Mapping[str, Any], write: Write | None) -> Solution:
    options = parse_options(given)
    return solve_components(gather(model), options, given, write)


def solve_components(
    components: Components, options: Options, given: Mapping[str, Any], write: Write | None
) -> Solution:
    translation, problem, options = prepare(components, options, given)
    return solve_prepared(components, translation, problem, options, write)[0]


def prepare(
    components: Components,
    options: Options,
    given: Mapping[str, Any],
    parameters: Sequence[Any] | None = None,
) -> tuple[Translation, Problem, Options]:
    """The problem with all that the model's suffixes say, and the options that suit it."""
    with PauseGC():
        translation = translate(components, options.evaluator, parameters=parameters)
        problem = translation.problem()
    if options.scaling in ("auto", "user"):
        problem = with_scaling(problem, components, translation)
    if options.warmstart:
        problem = with_multipliers(problem, translation, *declared_multipliers(components))
    if translation.user_code.is_present:
        translation.user_code.check_start(problem)
        options = translation.user_code.tolerances(options, given, problem)
    return translation, problem, options


def solve_prepared(
    components: Components, translation: Translation, problem: Problem, options: Options, write: Write | None
) -> tuple[Solution, Assessment | None]:
    result, point = solve_to_point(problem, options, write)
    if translation.grey_boxes:
        translation.grey_boxes.leave_at(result.x)
    return Solution(components, translation, problem, result), point
