import pytest
from core_support import solve
from oracle_support import (
    as_model,
    assert_optimality_conditions,
    highs_verdict,
    random_program,
    seeds,
    with_suffixes,
)


@pytest.mark.parametrize("seed", seeds(180))
def test_the_verdict_is_that_of_highs_and_the_loaded_multipliers_prove_it(seed):
    program = random_program(seed)
    result = solve(m := with_suffixes(as_model(program)))
    assert result.status.value == highs_verdict(program), result.message
    if result.status.value == "optimal":
        assert_optimality_conditions(m)
        assert max(map(abs, [*m.dual.values(), *m.rc.values()])) < 1e5
        assert max(abs(result.x)) < 1e6
