"""Damaged files are refused or evaluated, and never do anything else."""

import contextlib
import random

import numpy as np
import pytest
from nl_reference import Generator, computed
from nl_samples import everything, read

from pyomo_lop.errors import EvaluationError, InputError
from pyomo_lop.expressions import opcodes as op
from pyomo_lop.nl import make_problem

WORDS = [
    b"0",
    b"1",
    b"2",
    b"3",
    b"-1",
    b"0.5",
    b"54",
    b"64",
    b"99",
    b"1e308",
    b"inf",
    b"nan",
    b"4294967296",
    b"",
]


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        lines, place = content.split(b"\n"), rng.randrange(len(content) + 1)
        line, other = rng.randrange(len(lines)), rng.randrange(len(lines))
        kind = rng.randrange(3 if content.startswith(b"b") else 9)
        if kind < 3:
            byte = bytes(
                [rng.choice([rng.randrange(256), rng.randrange(60), rng.choice(b"onvfhCOVJGSFrbxdk")])]
            )
            content = content[:place] + (
                byte + content[place + 1 :] if kind else content[place + rng.choice([1, 9, 10**6]) :]
            )
            continue
        if kind < 6:
            key, words = (
                (lines[line][:1], lines[line][1:]) if lines[line][:1].isalpha() else (b"", lines[line])
            )
            words = words.split(b" ")
            words[rng.randrange(len(words))] = rng.choice([*WORDS, b"%d" % rng.randrange(60)])
            lines[line] = key + b" ".join(words)
        else:
            lines[line : line + 1] = [[], [lines[other]], [lines[line], lines[other]]][kind - 6]
        content = b"\n".join(lines)
    return content


def outcomes(nl):
    """What each evaluator gives at the start: its five results, or None where something is undefined."""
    results = []
    for evaluator in ("numpy", "auto"):
        problem = make_problem(nl, evaluator)
        try:
            results.append(computed(problem.functions, problem.start + 0.3, 1.0, np.ones(problem.m)))
        except EvaluationError as error:
            assert "undefined" in str(error)
            results.append(None)
    return results


SAMPLES = {
    "everything": everything(),
    "smooth": Generator(np.random.default_rng(1), [op.LOG, op.SQRT], plain=True).sample(rows=1),
}


@pytest.mark.parametrize("form", ["text", "binary"])
@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files(tmp_path, capfd, name, form):
    rng, content, loaded = random.Random(0), getattr(SAMPLES[name], form)(), 0
    for _ in range(300):
        with contextlib.suppress(InputError):
            for results in filter(None, outcomes(read(tmp_path, mutated(content, rng)))):
                assert all(np.isfinite(result).all() for result in results)
            loaded += 1
    assert 0 < loaded < 300
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("form", ["text", "binary"])
def test_every_truncation_is_refused(tmp_path, form):
    content = getattr(everything(), form)()
    # Only a cut inside the last number of a text file leaves a file that is whole.
    for size in range(len(content) - (3 if form == "text" else 0)):
        with pytest.raises(InputError):
            read(tmp_path, content[:size])
