"""Background runs, the store of finished runs, experiments and their statistics."""
