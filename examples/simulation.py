"""A simulation as a black box: a water company sets a price, and a farmer decides when and how much to water.

The farmer's profit comes from a season simulated day by day under random weather, so it is noisy, and each
call stands for a dear one. Run it as a script, or with

    bilevel solve simulation.py --lower-budget 3000 --check-budget 500 --workers 2
"""

import numpy as np

import bilevel_core as bl

DAYS, SEASONS = 30, 200
WATER_COST = 0.05


def season(y: np.ndarray) -> tuple[float, float]:
    """The mean harvest and water used, when the farmer adds y[1] of what the soil lacks below y[0]."""
    weather = np.random.default_rng()  # made here, so that workers do not share one sequence
    soil, harvest, water = np.full(SEASONS, 0.5), np.zeros(SEASONS), np.zeros(SEASONS)
    for rain in weather.exponential(0.02, (DAYS, SEASONS)):
        added = y[1] * np.maximum(y[0] - soil, 0)
        soil = 0.85 * np.minimum(soil + added + rain, 1)
        harvest += soil * (2 - soil) / DAYS
        water += added / 3
    return harvest.mean(), water.mean()


def farmers_profit(x: np.ndarray, y: np.ndarray) -> float:
    harvest, water = season(y)
    return float(harvest - x[0] * water - 0.1 * y[1] ** 2)


def companys_profit(x: np.ndarray, y: np.ndarray) -> float:
    return float((x[0] - WATER_COST) * season(y)[1])


problem = bl.Problem(
    upper=bl.Level(companys_profit, [(WATER_COST, 1)], maximize=True, names=["price"], start=[0.3]),
    lower=bl.Level(farmers_profit, [(0, 1), (0, 1)], maximize=True, names=["moisture", "share"]),
    name="irrigation",
)

if __name__ == "__main__":
    result = bl.solve(problem, seed=1, budget=bl.Budget(lower=3000, check=500), workers=2)
    print(result.values)
    print(result.check)
