"""Which release of Bilevel Lab this is."""

from functools import cache
from importlib import metadata


@cache
def installed_version() -> str:
    """Empty in a checkout that was never installed."""
    try:
        return metadata.version("bilevel-lab")
    except metadata.PackageNotFoundError:
        return ""
