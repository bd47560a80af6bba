"""A release's public names, flags and routes are all still there."""

import json

import pytest

from tests.support.paths import DATA
from tests.support.public_surface import surface


@pytest.mark.parametrize(
    "record", sorted(DATA.glob("release-*/surface.json")), ids=lambda path: path.parent.name
)
def test_no_released_name_is_gone(record, tmp_path, monkeypatch):
    today = surface(tmp_path)
    released = json.loads(record.read_text(encoding="utf-8"))
    assert [
        f"{owner}: {name}"
        for owner in released
        for name in released[owner]
        if name not in today.get(owner, ())
    ] == []
