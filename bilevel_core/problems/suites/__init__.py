"""The published test problems."""
