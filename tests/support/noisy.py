"""A smooth problem in which every variable is coupled to the others, with noise of several kinds."""

import numpy as np

import bilevel_core as bl


def _hessian(size):
    return np.eye(size) + 0.4 * (np.eye(size, k=1) + np.eye(size, k=-1))


def coupled(size, kind="none", level=0.0, seed=0, **given):
    """The problem, an x, and the best reply to it. "constraint" adds a noisy one that holds there exactly."""
    rng, hessian = np.random.default_rng([seed, 7]), _hessian(size)

    def best(x):
        return np.sin(x) + 0.3 * np.roll(x, 1)

    def noisy(value, y):
        if kind == "rounded":
            return round(value / level) * level
        if kind == "rough":
            return value + level * np.sqrt(2) * np.sin(1e9 * y @ np.arange(1, size + 1))
        return value + level * rng.standard_normal()

    def F(x, y):
        return noisy(((x - 1) ** 2).sum() + ((y - 0.5) ** 2).sum() + 0.2 * x @ y, y)

    def f(x, y):
        miss = y - best(x)
        return noisy(miss @ hessian @ miss + x.sum(), y)

    def g(x, y):
        return noisy(y[0] - best(x)[0], y)

    box, x = [(-3, 3)] * size, rng.uniform(-1, 1, size)
    lower = bl.Level(f, box, inequalities=g if kind == "constraint" else None)
    return bl.Problem(bl.Level(F, box), lower, **given), x, best(x)


def missing_by(gap, best, rng):
    """A feasible reply at which the follower loses `gap`."""
    miss = rng.standard_normal(len(best))
    miss[0] = -abs(miss[0])
    return best + miss * np.sqrt(gap / (miss @ _hessian(len(best)) @ miss))
