"""The figures of the Grouping page."""
