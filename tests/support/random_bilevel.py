"""Small random problems in random units, each with a value found by enumeration.

A generator returns a document, the least F of the true pairs that were enumerated (infinite if there is
none), and F's unit. For `integer` and `linear` that F is the optimum; otherwise the optimum is no greater.
"""

import itertools
import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import linprog


def _unit(rng):
    return float(10.0 ** rng.integers(-6, 7))


def _formula(weights, terms, unit=1.0):
    parts = [
        f"({float(weight * unit)!r})*{term}" for weight, term in zip(weights, terms, strict=True) if weight
    ]
    return " + ".join(parts) or f"0*{terms[0]}"


def _rows(rng, matrix, limits, terms):
    units = [_unit(rng) for _ in limits]
    return [
        f"{_formula(row, terms, unit)} <= {float(limit * unit)!r}"
        for row, limit, unit in zip(matrix, limits, units, strict=True)
    ]


def _enumerated(x, F, f, follower_ok, leader_ok, pessimistic):
    best = math.inf
    for choice in np.unique(x):
        if (replies := (x == choice) & follower_ok).any():
            ties = replies & (f == f[replies].min())
            if pessimistic and leader_ok[ties].all():
                best = min(best, F[ties].max())
            elif not pessimistic and leader_ok[ties].any():
                best = min(best, F[ties & leader_ok].min())
    return best


def integer(rng, continuous_leader=False):
    """Whole numbers at both levels, with linear or quadratic objectives, for an optimist or a pessimist."""
    m, n, top = 1 if continuous_leader else rng.integers(1, 3), rng.integers(1, 4), int(rng.integers(1, 5))
    names, x_unit = [f"x{i}" for i in range(m)] + [f"y{i}" for i in range(n)], _unit(rng)
    terms = [f"(x0/{x_unit!r})" if continuous_leader else "x0", *names[1:]]
    steps = np.arange(0, top + 1e-9, 1 / 64) if continuous_leader else range(top + 1)
    points = np.array(list(itertools.product(*[steps] * m, *[range(top + 1)] * n)))
    pairs = list(itertools.combinations_with_replacement(range(m + n), 2)) if rng.random() < 0.4 else []
    features = np.column_stack([points, *(points[:, i] * points[:, j] for i, j in pairs)])
    products = terms + [f"{terms[i]}*{terms[j]}" for i, j in pairs]
    F, f = rng.integers(-4, 5, (2, len(products)))
    A, G = rng.integers(-5, 6, (rng.integers(1, 4), m + n)), rng.integers(-5, 6, (rng.integers(0, 2), m + n))
    inside = rng.integers(0, top + 1, m + n)
    b, c = A @ inside + rng.integers(0, 6, len(A)), G @ inside + rng.integers(0, 6, len(G))
    unit, pessimistic = _unit(rng), bool(rng.random() < 0.4)
    document = {
        "ties": "pessimistic" if pessimistic else "optimistic",
        "upper": {
            "variables": {name: [0, top * x_unit if continuous_leader else top] for name in names[:m]},
            "integer": [] if continuous_leader else names[:m],
            "minimize": _formula(F, products, unit),
            "subject_to": _rows(rng, G, c, terms),
        },
        "lower": {
            "variables": {name: [0, top] for name in names[m:]},
            "integer": names[m:],
            "minimize": _formula(f, products, _unit(rng)),
            "subject_to": _rows(rng, A, b, terms),
        },
    }
    x, ok = (
        points[:, :m] @ 100.0 ** np.arange(m),
        [(points @ M.T <= v).all(axis=1) for M, v in ((A, b), (G, c))],
    )
    return document, unit * _enumerated(x, features @ F, features @ f, *ok, pessimistic), unit


def mixed(rng):
    """A continuous leader over a whole-number follower, whose optimum may not be attained."""
    return integer(rng, continuous_leader=True)


def linear(rng):
    """The optimum of a linear problem is a vertex of all the constraints together."""
    m, n = rng.integers(1, 3), rng.integers(1, 4)
    names, units = (
        [f"x{i}" for i in range(m)] + [f"y{i}" for i in range(n)],
        [_unit(rng) for _ in range(m + n)],
    )
    terms = [f"({name}/{unit!r})" for name, unit in zip(names, units, strict=True)]
    F, f = rng.integers(-9, 10, (2, m + n))
    A, G = (
        rng.integers(-9, 10, (rng.integers(1, 5), m + n)),
        rng.integers(-9, 10, (rng.integers(0, 2), m + n)),
    )
    inside = rng.integers(0, 11, m + n)
    b, c = A @ inside + rng.integers(0, 20, len(A)), G @ inside + rng.integers(0, 20, len(G))
    rows = np.vstack([A, G, np.eye(m + n), -np.eye(m + n)])
    limits = np.r_[b, c, np.full(m + n, 10), np.zeros(m + n)]
    chosen = np.array(list(itertools.combinations(range(len(rows)), m + n)))
    chosen = chosen[np.abs(np.linalg.det(rows[chosen])) > 0.5]
    vertices = np.linalg.solve(rows[chosen], limits[chosen][..., None])[..., 0]
    vertices, best = vertices[(vertices @ rows.T <= limits + 1e-9).all(axis=1)], math.inf
    for vertex in vertices[np.argsort(vertices @ F)]:
        reply = linprog(f[m:], A[:, m:], b - A[:, :m] @ vertex[:m] + 1e-10, bounds=(0, 10))
        if reply.success and f[m:] @ vertex[m:] <= reply.fun + 1e-7:
            best = F @ vertex
            break
    boxes, unit = {name: [0, 10 * unit] for name, unit in zip(names, units, strict=True)}, _unit(rng)
    document = {
        "upper": {
            "variables": {name: boxes[name] for name in names[:m]},
            "minimize": _formula(F, terms, unit),
            "subject_to": _rows(rng, G, c, terms),
        },
        "lower": {
            "variables": {name: boxes[name] for name in names[m:]},
            "minimize": _formula(f, terms, _unit(rng)),
            "subject_to": _rows(rng, A, b, terms),
        },
    }
    return document, unit * best, unit


def polynomial(rng):
    """One variable a level. A quartic follower's best reply is an end of its range or a root of its slope."""
    x_unit, y_unit, unit = _unit(rng), _unit(rng), _unit(rng)
    x, y = f"(x/{x_unit!r})", f"(y/{y_unit!r})"
    F, f = rng.integers(-4, 5, (3, 3)) * (rng.random((3, 3)) < 0.6), rng.integers(-4, 5, (2, 5))
    slope, height = (rng.integers(-4, 5) / 4, rng.integers(0, 4) / 4) if rng.random() < 0.5 else (0, 2)
    best = math.inf
    for choice in np.linspace(-1, 1, 201):
        own, top = Polynomial(f[0] + choice * f[1]), min(1, height + slope * choice)
        roots = own.deriv().trim().roots()
        replies = np.r_[-1, top, [r.real for r in roots if abs(r.imag) < 1e-12 and -1 < r.real < top]]
        reply = replies[own(replies).argmin()]
        best = min(best, np.polynomial.polynomial.polyval2d(choice, reply, F))

    def stated(weights, factor):
        return _formula(weights.ravel(), [f"{x}^{i}*{y}^{j}" for i, j in np.ndindex(weights.shape)], factor)

    document = {
        "upper": {"variables": {"x": [-x_unit, x_unit]}, "minimize": stated(F, unit)},
        "lower": {
            "variables": {"y": [-y_unit, y_unit]},
            "minimize": stated(f, _unit(rng)),
            "subject_to": _rows(rng, [[-slope, 1]], [height], [x, y]),
        },
    }
    return document, unit * best, unit
