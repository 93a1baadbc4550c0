"""One solve of a model from scratch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_lop.option_parser import parse_options
from pyomo_lop.plugin.components import gather
from pyomo_lop.plugin.solution import Solution
from pyomo_lop.plugin.suffixes import with_multipliers, with_scaling
from pyomo_lop.plugin.translation import translate
from pyomo_lop.solve import solve_problem

Write = Callable[[str], object]


def solve_fresh(model: Any, given: Mapping[str, Any], write: Write | None) -> Solution:
    options = parse_options(given)
    with PauseGC():
        components = gather(model)
        translation = translate(components, options.evaluator)
        problem = with_scaling(translation.problem(), components, translation)
        if options.warmstart:
            problem = with_multipliers(problem, components, translation)
    return Solution(components, translation, problem, solve_problem(problem, options, write))
