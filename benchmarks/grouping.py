"""How often `find_groups` gives the groups that follow from the formulas of SMD1-12."""

import bilevel_core as bl
from bilevel_core.grouping.finding import find_groups
from bilevel_core.grouping.links import Group
from bilevel_core.problems import get_problem

SEEDS = range(30)


def smd_groups(number: int, size: int) -> set[Group]:
    """The true groups at (size, size), where x = (a, b) and y = (c, d)."""
    everything = tuple(range(size))
    split = size - size // 2
    a = c = everything[:split]
    b = d = everything[split:]
    if number == 9:
        return {Group(everything, everything)}
    if number in (10, 12):
        return {Group(everything, d), Group((), c)}
    of_a = [a] if number in (7, 8) else [(i,) for i in a]
    of_c = [c] if number in (5, 8) else [(i,) for i in c]
    if number == 6:
        head = split - (split // 2 + 1)
        of_c = [*of_c[:head], *(c[i : i + 2] for i in range(head, split, 2))]
    mixed = [Group(b, d)] if number == 11 else [Group((i,), (i,)) for i in b]
    return {*(Group(part, ()) for part in of_a), *(Group((), part) for part in of_c), *mixed}


def scaled(problem: bl.Problem, upper_factor: float, lower_factor: float) -> bl.Problem:
    def times(level: bl.Level, factor: float) -> bl.Level:
        return bl.Level(
            lambda x, y: factor * level.objective(x, y), level.bounds, inequalities=level.inequalities
        )

    return bl.Problem(times(problem.upper, upper_factor), times(problem.lower, lower_factor), vectorized=True)


def main() -> None:
    print(f"Seeds of {len(SEEDS)} with the true groups, on SMD1 to SMD12")
    for size in (10, 50):
        problems = {n: get_problem(f"smd{n}", n_upper=size, n_lower=size) for n in range(1, 13)}
        for test in ("safe", "printed"):
            for factors in ((1.0, 1.0), (1e6, 1e-6), (1e-6, 1e6))[: 3 if size == 10 else 1]:
                right = [
                    sum(
                        set(find_groups(scaled(problem, *factors), seed, interaction_test=test).groups)
                        == smd_groups(number, size)
                        for seed in SEEDS
                    )
                    for number, problem in problems.items()
                ]
                print(
                    f"({size},{size}) {test:7} F × {factors[0]:<5g} f × {factors[1]:<5g}", *right, flush=True
                )


if __name__ == "__main__":
    main()
