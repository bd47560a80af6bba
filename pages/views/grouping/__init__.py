"""The parts of the Grouping page."""
