"""The tie-break by a weighted F, on a follower whose optima are the line y1 + y2 = 1."""

import numpy as np
import pytest

from bilevel_core.follower.ties import OPTIMISTIC, PESSIMISTIC, stages
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Values

BOUNDS, WEIGHTS = np.array([[0.0, 1.0]] * 2), ((1.0, 1e-1), (1.0, 1e-3))


def follower(y):
    return Values.of((y.sum(axis=1) - 1) ** 2)


def leader(y):
    """Wants y1 small, but within [0.2, 0.7]."""
    return Values.of(y[:, 0], np.column_stack([0.2 - y[:, 0], y[:, 0] - 0.7]))


@pytest.mark.parametrize(
    ("sign", "keeps_upper", "y1"),
    [(OPTIMISTIC, False, 0), (OPTIMISTIC, True, 0.2), (PESSIMISTIC, False, 1), (PESSIMISTIC, True, 1)],
)
def test_the_stages_end_at_the_extreme_optimal_reply(sign, keeps_upper, y1):
    point = np.array([0.5, 0.5])
    for stage in stages(WEIGHTS, keeps_upper, sign):
        point = sqp(stage.of(follower, leader), point, BOUNDS, tolerance=1e-14, central=True).point
    assert point[0] == pytest.approx(y1, abs=1e-3)
    assert point.sum() == pytest.approx(1, abs=1e-6)


def test_the_last_stage_evaluates_the_leader_only_for_its_constraints():
    assert stages(WEIGHTS, keeps_upper=False)[-1].of(follower, leader) is follower
    values = stages(WEIGHTS, keeps_upper=True)[-1].of(follower, leader)(np.array([[0.1, 0.4]]))
    assert (values.objective[0], values.violation[0]) == pytest.approx((0.25, 0.1))


@pytest.mark.parametrize("sign", [OPTIMISTIC, PESSIMISTIC])
def test_a_point_without_F_is_undefined_for_either_sign(sign):
    summed = stages(WEIGHTS, False, sign)[0].of(follower, lambda y: Values.of(np.full(len(y), np.nan)))
    values = summed(np.zeros((1, 2)))
    assert values.objective[0] == values.violation[0] == np.inf
