"""The landscape view, which the Solve and Your problem pages share."""

from pages.widgets.landscape.view import show_landscape

__all__ = ["show_landscape"]
