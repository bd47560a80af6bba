"""The example algorithm, as its author would have it: in a file of their own, or in an installed package."""

import shutil
import sys
from contextlib import contextmanager

from bilevel_core.algorithms import registry
from tests.support.paths import ROOT

EXAMPLE = ROOT / "examples" / "random_search.py"


def own_file(folder, *edits, name="mine.py"):
    """A copy of the example, with each (old, new) replaced."""
    source = EXAMPLE.read_text(encoding="utf-8")
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    (path := folder / name).write_text(source, encoding="utf-8")
    return path


@contextmanager
def installed(folder, monkeypatch, *entry_points):
    """A package that holds the example as `their_package`, for this process and those that it starts."""
    record = folder / "site" / "their_package-1.0.dist-info"
    record.mkdir(parents=True)
    shutil.copy(EXAMPLE, record.with_name("their_package.py"))
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: their-package\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("\n".join([f"[{registry.ENTRY_POINT_GROUP}]", *entry_points]))
    monkeypatch.syspath_prepend(record.parent)
    forget_packages()
    try:
        yield record.with_name("their_package.py")
    finally:
        shutil.rmtree(record.parent)
        forget_packages()


def forget_packages():
    sys.modules.pop("their_package", None)
    registry._installed.cache_clear()
    registry._load_installed.cache_clear()
