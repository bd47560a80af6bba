"""What counts as a better reply, whatever the box's width, f's units or a constant in f."""

import numpy as np
import pytest

from bilevel_core.follower.gains import neighbours, really_better, rounding, tie_tolerance
from bilevel_core.values import Values

SHAPES = [np.square, np.abs, lambda d: d**4, lambda d: np.expm1(d) - d, lambda d: 1 - np.cos(d) + d**2 / 50]


def drawn(seed):
    """A seeded f with its least value, 0, at `best`."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 7)
    best, weights = rng.uniform(-4, 4, size) * rng.integers(2, size=size), 10 ** rng.uniform(-1, 1, size)
    return lambda y: SHAPES[seed % len(SHAPES)](y - best) @ weights, best


def box(size, half_width=10.0):
    return np.tile([-half_width, half_width], (size, 1))


def tolerance(f, y, bounds):
    return tie_tolerance(float(f(y)), f(neighbours(y, bounds)))


def better(f, y, held, bounds):
    def follower(points):
        return Values.of(f(points))

    return really_better(follower, y, follower(y[None]), follower(held[None]), bounds)


@pytest.mark.parametrize("seed", range(20))
def test_the_tolerance_ignores_the_width_follows_a_factor_and_gains_only_rounding_from_a_constant(seed):
    f, best = drawn(seed)
    bounds = box(len(best))
    plain = tolerance(f, best, bounds)
    assert 1e-12 < plain < 1e-6
    for wider in (1e3, 1e9, np.inf):
        assert tolerance(f, best, wider * bounds) == plain
    for factor in (1e-12, 1e12):
        assert tolerance(lambda y, k=factor: k * f(y), best, bounds) / factor == pytest.approx(
            plain, rel=1e-9, abs=0
        )
    for constant in (-1e3, 1e6):
        shifted = tolerance(lambda y, c=constant: f(y) + c, best, bounds)
        assert shifted - rounding(constant) == pytest.approx(plain, rel=1e-4, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_a_miss_is_always_beaten_and_a_solvers_imprecision_never(seed):
    f, best = drawn(seed)
    rng = np.random.default_rng([seed, 1])
    for _ in range(10):
        factor, constant = 10 ** rng.uniform(-9, 9), rng.choice([0, -1e3, 1e6])
        bounds = box(len(best), 10 ** rng.uniform(1, 10))

        def disguised(y, factor=factor, constant=constant):
            return factor * (f(y) + constant)

        assert better(disguised, best, best + 0.05, bounds)
        assert not better(disguised, best + 0.05, best, bounds)
        assert not better(disguised, best, best + 1e-11, bounds)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_variable_in_other_units_is_judged_alike(unit):
    def f(y):
        return (y[:, 0] / unit - 2) ** 2

    best, bounds = np.array([2.0 * unit]), unit * box(1)
    assert [better(f, best, best * (1 + miss), bounds) for miss in (1e-3, 1e-6)] == [True, False]


def test_neither_a_jump_nor_an_undefined_point_nearby_hides_a_gain():
    for wall in (1e10, np.nan):

        def f(y, wall=wall):
            return np.where(y[:, 0] > 0, wall, -y[:, 0])

        assert better(f, np.zeros(1), np.array([-1e-6]), box(1))


def test_neighbours_stay_in_the_box():
    bounds = np.array([[0, 1e-3], [-8, 100]])
    assert neighbours(np.array([1e-3, -8]), bounds) == pytest.approx(np.array([[1e-3, -6], [7.5e-4, -8]]))


@pytest.mark.parametrize(
    ("rival", "held", "expected"),
    [
        ((5, 0), (1, 1), True),
        ((1, 1), (5, 0), False),
        ((5, 1), (np.inf, 0), True),
        ((np.inf, 0), (np.inf, 0), False),
        ((1, 0), (1 + 1e-15, 0), False),
    ],
)
def test_violations_and_rounding_decide_without_an_evaluation(rival, held, expected):
    rival, held = (Values.of(np.array([f], float), np.array([[g]], float)) for f, g in (rival, held))
    assert really_better(pytest.fail, np.zeros(1), rival, held, box(1)) is expected
