"""Chooses the two variables of a chart."""

from pages.widgets import fields


def pick_variable_pair(names: tuple[str, ...]) -> tuple[int, int]:
    """Two different indices into `names`. With no more than two names there is nothing to ask."""
    if len(names) <= 2:
        return 0, 1
    numbers = range(1, len(names) + 1)
    across, up = (
        fields.choice(label, label.lower(), numbers, default, format_func=lambda n: names[n - 1], width=95)
        for label, default in (("Across", 1), ("Up", 2))
    )
    return across - 1, up - 1 if up != across else across % len(names)
