"""Finite differences against known derivatives: inside the cube, at its faces and beside undefined points."""

import numpy as np
import pytest

from bilevel_core.search.differences import central_slopes, forward_slopes, slopes_and_curvatures

RATES = np.array([1.0, -2.0, 3.0])


def values(u):
    assert ((u >= 0) & (u <= 1)).all()
    return np.stack([np.exp(RATES * u).sum(axis=-1), u @ RATES], axis=-1)


def true_slopes(u):
    return np.stack([RATES * np.exp(RATES * u), np.broadcast_to(RATES, u.shape)], axis=-1)


def undefined_where(outside, filler=np.inf):
    return lambda u: np.where(outside(u[..., :1]), filler, values(u))


@pytest.mark.parametrize("stack", [(), (20,), (4, 5)])
@pytest.mark.parametrize(("rule", "error"), [(forward_slopes, 1e-5), (central_slopes, 1e-8)])
def test_slopes_inside_the_cube(rule, error, stack):
    u = np.random.default_rng(0).uniform(0.01, 0.99, (*stack, 3))
    assert rule(values, u, values(u)) == pytest.approx(true_slopes(u), abs=error)


@pytest.mark.parametrize("rule", [forward_slopes, central_slopes])
def test_slopes_on_and_next_to_the_bounds(rule):
    u = np.random.default_rng(1).choice([0, 1e-17, 1e-9, 4e-7, 0.5, 1 - 4e-7, 1 - 1e-9, 1], (100, 3))
    assert rule(values, u, values(u)) == pytest.approx(true_slopes(u), rel=1e-5)


@pytest.mark.parametrize("filler", [np.inf, np.nan])
@pytest.mark.parametrize("outside", [lambda u: u > 0.5, lambda u: u < 0.5])
def test_beside_an_undefined_point_the_other_side_serves_if_the_value_here_is_known(outside, filler):
    u, edged = np.full(3, 0.5), undefined_where(outside, filler)
    assert central_slopes(edged, u, values(u)) == pytest.approx(true_slopes(u), rel=1e-5)
    assert central_slopes(edged, u) == pytest.approx(true_slopes(u) * [[0], [1], [1]])


@pytest.mark.parametrize("rule", [forward_slopes, central_slopes])
def test_a_variable_that_cannot_move_has_no_slope(rule):
    u, expected = np.full(3, 0.5), true_slopes(np.full(3, 0.5)) * [[0], [1], [1]]
    assert rule(undefined_where(lambda u: u != 0.5), u, values(u)) == pytest.approx(expected, rel=1e-5)
    capped = undefined_where(lambda u: u > 0.5, 1e30)
    assert rule(capped, u, values(u), limit=1e29) == pytest.approx(expected, rel=1e-5)


def test_a_curvature_needs_both_sides():
    u = np.array([[0.3, 0.6, 0.4], [0.5, 1.0, 0.4]])
    slopes, curvatures = slopes_and_curvatures(undefined_where(lambda u: u > 0.5), u, values(u))
    assert slopes == pytest.approx(true_slopes(u), rel=1e-5)
    expected = RATES**2 * np.exp(RATES * u) * [[1, 1, 1], [0, 0, 1]]
    assert curvatures[..., 0] == pytest.approx(expected, rel=5e-3)
