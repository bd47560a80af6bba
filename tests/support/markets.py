"""Seeded edge-pricing markets whose users are not alike."""

import numpy as np
from scipy.optimize import minimize

from bilevel_core.edge_pricing import equilibrium
from bilevel_core.edge_pricing.scenario import unchecked_scenario

RANGES = {
    "cycles_per_bit": (1.2e5, 2.4e5),
    "deadline_s": (0.7, 1.5),
    "reward": (50, 150),
    "local_ghz": (0.7, 1.3),
    "max_ghz": (2, 10),
    "capacitance": (5e-28, 1.5e-27),
    "user_energy_price": (6, 14),
    "power_w": (0.05, 0.2),
}


def unlike_users(count, seed, segments=0, **market):
    """The parameters of `mec` for users who differ in everything. Places and sizes are drawn by the model."""
    rng = np.random.default_rng(seed)
    own = {name: rng.uniform(*ends, count).tolist() for name, ends in RANGES.items()}
    labels = {"segments": rng.integers(segments, size=count).tolist()} if segments else {}
    return {"layout_seed": seed, **own, **labels, **market}


def device_types(count, seed, types):
    """Users who must all buy, and differ only in their distance and among a few types: hard knapsacks."""
    rng = np.random.default_rng(seed)
    kinds = rng.integers(types, size=count)
    return {
        "distances_m": rng.uniform(200, 400, count).tolist(),
        "data_kbit": np.array([8, 6, 9])[kinds].tolist(),
        "local_ghz": np.array([1, 0.9, 1.15])[kinds].tolist(),
        "capacitance": 1e-27,
        "bandwidth_mhz": max(20, count),
    }


def with_capacity(parameters, share):
    """The capacity lies this share of the way from the least demand to that at the best prices."""
    free = unchecked_scenario(**parameters)
    least, most = free.demand(free.market.max_price), equilibrium(free).outcome.sold_ghz
    return parameters | {"capacity_ghz": max(least + share * (most - least), 1e-6)}


def numerical_reply(problem, x):
    """The best feasible end of several searches, since one may fail by a matter of rounding."""
    follower, replies = problem.lower, []
    for share in (0.5, 0.3, 0.8):
        reply = follower.bounds @ [1 - share, share]
        for _ in range(2):
            reply = minimize(
                lambda y: -follower.objective(x, y) / 100,
                reply,
                method="SLSQP",
                bounds=follower.bounds,
                constraints={"type": "ineq", "fun": lambda y: -follower.inequalities(x, y)},
                options={"ftol": 1e-13, "maxiter": 300},
            ).x
            replies += [reply] * bool(follower.inequalities(x, reply).max() <= 1e-7)
    return max(replies, key=lambda reply: follower.objective(x, reply))
