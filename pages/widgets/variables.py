"""Chooses the variables of a chart, as indices into their names."""

from pages.widgets import fields


def pick_variable(
    label: str, name: str, names: tuple[str, ...], default: int, *, besides: int | None = None
) -> int:
    """Asks only where there is a choice. Links count variables from 1."""
    labels = {index + 1: each for index, each in enumerate(names) if index != besides}
    if len(labels) == 1:
        return next(iter(labels)) - 1
    return fields.choice(label, name, labels, default + 1, drop_stale=True, width=95) - 1


def pick_variable_pair(names: tuple[str, ...]) -> tuple[int, int]:
    """Two different variables."""
    if len(names) <= 2:
        return 0, 1
    across = pick_variable("Across", "across", names, 0)
    return across, pick_variable("Up", "up", names, 2 if across == 1 else 1, besides=across)
