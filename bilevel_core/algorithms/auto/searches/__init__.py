"""Single-level searches on the unit cube, written as tasks. Both levels use the same ones."""
