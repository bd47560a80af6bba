"""The figures of the landscape view."""
