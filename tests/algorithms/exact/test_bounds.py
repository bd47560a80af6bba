"""No false bound: `exact` against enumeration, in units from 1e-6 to 1e6."""

import math

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.problems.files import problem_from_document
from tests.support import random_bilevel


@pytest.mark.parametrize(
    ("kind", "seeds"), [("integer", 30), ("linear", 30), ("mixed", 12), ("polynomial", 12)]
)
def test_the_bound_holds_and_the_answer_is_no_worse_than_enumeration(kind, seeds):
    for seed in range(seeds):
        document, F, unit = getattr(random_bilevel, kind)(np.random.default_rng(seed))
        result = bl.solve(problem_from_document(document), "exact", seed=seed, check=False)
        if result.optimality == "infeasible":
            assert math.inf == F, seed
            continue
        size = max(unit, abs(result.F))
        assert result.optimality == "proved" and result.bound <= F + 1e-9 * size, seed
        assert F + 1e-4 * size >= result.F, seed
        if kind in ("integer", "linear"):
            assert abs(result.F - F) <= 1e-7 * size, seed
