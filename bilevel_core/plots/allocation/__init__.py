"""The figures of the Allocation page."""
