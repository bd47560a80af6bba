"""Small parts of sentences, for messages, findings and pages alike."""

_LONGEST_QUOTE = 70


def counted(count: int, noun: str) -> str:
    """A count with its noun, which must form its plural with an s.

    >>> counted(1, "run"), counted(1200, "run")
    ('1 run', '1,200 runs')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def brief(value: object) -> str:
    """A value as a message quotes it."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or lists nested as deep
        return "something that large"
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 1] + "…"
