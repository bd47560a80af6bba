"""Settings as the author of a new algorithm may declare them."""

from dataclasses import make_dataclass

import pytest

from bilevel_core.settings import option, options_of


@pytest.mark.parametrize(
    ("kind", "default"),
    [(int, 20), (str, option("fast", "Any text.")), (tuple, option((1, 2), "Two sizes."))],
)
def test_a_setting_that_no_form_could_show_is_named(kind, default):
    settings = make_dataclass("Settings", [("samples", kind, default)], frozen=True)
    with pytest.raises(TypeError, match=r"Settings\.samples must be .* option\(default, help\)"):
        options_of(settings)
