"""Rounding to a chosen side. A hair above a user's best price, its demand can be gone."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def rounded_down(value: float, digits: int) -> float:
    """
    >>> rounded_down(9.9999, 3), rounded_down(0.3, 3)
    (9.99, 0.3)
    """
    return float(Context(digits, ROUND_FLOOR).plus(Decimal(str(value))))


def rounded_up(value: float, digits: int) -> float:
    return float(Context(digits, ROUND_CEILING).plus(Decimal(str(value))))
