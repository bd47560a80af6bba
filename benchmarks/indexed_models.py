"""Indexed models from formulas against the same in NumPy: CPU time to load, and to evaluate 100 points."""

import time
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from bilevel_core.problems.files import Document, problem_from_document
from bilevel_core.search.blas import one_blas_thread

Model: TypeAlias = tuple[Document, Callable[[Any, Any], tuple[Any, ...]]]
"""A document, and a function that gives F, f and the follower's inequalities."""

SIZES, BATCH, REPEATS = (250, 1000, 4000), 100, 9
ROWS = 50  # of the dense matrix
RNG = np.random.default_rng(1)


def document(n: int, F: str, f: str, constraint: str, y: str = "y[1..n]", **data: Any) -> Document:
    return {
        "parameters": {"n": n, **{name: np.asarray(value).tolist() for name, value in data.items()}},
        "upper": {"variables": {"x[1..n]": [0, 1]}, "minimize": F},
        "lower": {"variables": {y: [0, 1]}, "minimize": f, "subject_to": [constraint]},
    }


def separable(n: int) -> Model:
    a, c = RNG.random((2, n))
    F, f = "sum(c[i] * (x[i] - a[i])^2 + exp(y[i]) for i in 1..n)", "sum((y - x)^2)"
    return document(n, F, f, "y <= a * x", a=a, c=c), lambda x, y: (
        (x - a) ** 2 @ c + np.exp(y).sum(1),
        ((y - x) ** 2).sum(1),
        y - a * x,
    )


def bakery(n: int) -> Model:
    """Ten goods on n/10 days. The leader prices each good on each day."""
    days, cost = n // 10, RNG.random(10)
    appeal, each = RNG.random((10, days)), "for g in 1..10 for d in 1..n/10"
    stated = document(
        n,
        f"sum((price[g, d] - cost[g]) * buy[g, d] {each})",
        f"sum((appeal[g, d] - price[g, d]) * buy[g, d] - buy[g, d]^2 / 2 {each})",
        "sum(buy[g, d] for g in 1..10) <= 40 * price[1, d] for d in 1..n/10",
        y="buy[1..10, 1..n/10]",
        cost=cost,
        appeal=appeal,
    )
    stated["upper"]["variables"] = {"price[1..10, 1..n/10]": [0, 1]}

    def by_hand(x: Any, y: Any) -> tuple[Any, ...]:
        price, buy = x.reshape(-1, 10, days), y.reshape(-1, 10, days)
        return (
            ((price - cost[:, None]) * buy).sum((1, 2)),
            ((appeal - price) * buy - buy**2 / 2).sum((1, 2)),
            buy.sum(1) - 40 * price[:, 0],
        )

    return stated, by_hand


def lagged(n: int) -> Model:
    d = RNG.random(n)
    F = "sum(100 * (x[t + 1] - x[t]^2)^2 + (1 - y[t])^2 for t in 1..n-1)"
    f = "sum(abs(y[t] - y[t - 1]) for t in 2..n)"
    return document(n, F, f, "y[t] <= 0.9 * y[t - 1] + x[t] - d[t] for t in 2..n", d=d), lambda x, y: (
        (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - y[:, :-1]) ** 2).sum(1),
        np.abs(np.diff(y)).sum(1),
        y[:, 1:] - (0.9 * y[:, :-1] + x[:, 1:] - d[1:]),
    )


def dense_matrix(n: int) -> Model:
    A, c = RNG.random((ROWS, n)), RNG.random(n)
    constraint = f"sum(A[r, j] * (y[j] - x[j]) for j in 1..n) <= 1 for r in 1..{ROWS}"
    stated = document(n, "sum(c * x - 2 * y)", "sum(c[j] * y[j] for j in 1..n)", constraint, A=A, c=c)
    return stated, lambda x, y: (x @ c - 2 * y.sum(1), y @ c, (y - x) @ A.T - 1)


def sparse_matrix(n: int) -> Model:
    """A network of 100 nodes and n arcs."""
    (tail, head), arcs, c = RNG.integers(100, size=(2, n)), np.arange(n), RNG.random(n)
    balance = sparse.csr_array((np.repeat([1.0, -1.0], n), (np.r_[tail, head], np.r_[arcs, arcs])), (100, n))
    out, back = (f"sum(y[a] for a in 1..n if {end}[a] == v)" for end in ("tail", "head"))
    constraint = f"{out} - {back} <= 1 for v in 0..99"
    stated = document(n, "sum(x * y)", "sum((c + x) * y)", constraint, tail=tail, head=head, c=c)
    return stated, lambda x, y: ((x * y).sum(1), ((c + x) * y).sum(1), (balance @ y.T).T - 1)


def quadratic_form(n: int) -> Model:
    """In blocks: each of 50 of the follower's variables meets all of the others."""
    Q, a, pairs = RNG.random((ROWS, n)), RNG.random(n), f"for i in 1..{ROWS} for j in 1..n"
    F, f = f"sum(x[i] * Q[i, j] * y[j] {pairs})", f"sum(Q[i, j] * (y[i] - a[i]) * (y[j] - a[j]) / 2 {pairs})"
    return document(n, F, f, "sum(y) <= 1", Q=Q, a=a), lambda x, y: (
        (y @ Q.T * x[:, :ROWS]).sum(1),
        ((gap := y - a) @ Q.T * gap[:, :ROWS]).sum(1) / 2,
        y.sum(1, keepdims=True) - 1,
    )


def distances(n: int) -> Model:
    """Each of 50 of the leader's sites against all of the follower's."""
    w, pairs = RNG.random((ROWS, n)), f"for i in 1..{ROWS} for j in 1..n"
    F, f = (
        f"sum(w[i, j] * abs(x[i] - y[j]) {pairs})",
        f"sum(w[i, j] * exp(y[j]) - w[i, j] * x[i] * y[j] {pairs})",
    )
    return document(n, F, f, "y / sum(x) <= 1", w=w), lambda x, y: (
        np.abs(x[:, :ROWS, None] - y[:, None]).reshape(len(x), -1) @ w.ravel(),
        np.exp(y) @ w.sum(0) - (y @ w.T * x[:, :ROWS]).sum(1),
        y / x.sum(1, keepdims=True) - 1,
    )


def least_times(*works: Callable[[], object], repeats: int = REPEATS) -> list[float]:
    """In milliseconds. They take turns, so that a busy machine slows all alike."""
    times = np.empty((repeats, len(works)))
    for repeat, which in np.ndindex(times.shape):
        start = time.process_time()
        works[which]()
        times[repeat, which] = time.process_time() - start
    return list(1000 * times.min(axis=0))


def measure(model: Callable[[int], Model], n: int) -> str:
    (stated, by_hand), (x, y) = model(n), RNG.random((2, BATCH, n))

    def loaded() -> Callable[[Any, Any], list[Any]]:
        problem = problem_from_document(stated)
        functions = problem.upper.objective, problem.lower.objective, problem.lower.inequalities
        return lambda x, y: [function(x, y) for function in functions if function]

    evaluate = loaded()
    for ours, theirs in zip(evaluate(x, y), by_hand(x, y), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
    (load,) = least_times(lambda: loaded()(x[0], y[0]), repeats=3)  # the first call compiles
    formulas, numpy = least_times(lambda: evaluate(x, y), lambda: by_hand(x, y))
    return f"{model.__name__:16}{n:6}{load:10.1f}{formulas:12.2f}{numpy:10.2f}{formulas / numpy:8.2f}"


def main() -> None:
    print(f"{'model':16}{'n':>6}{'load, ms':>10}{'batch, ms':>12}{'NumPy':>10}{'ratio':>8}")
    with one_blas_thread():
        for model in (separable, bakery, lagged, dense_matrix, sparse_matrix, quadratic_form, distances):
            for n in SIZES:
                print(measure(model, n), flush=True)


if __name__ == "__main__":
    main()
