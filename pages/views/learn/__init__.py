"""The course on the Tour page."""
