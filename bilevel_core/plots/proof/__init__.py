"""How a proof closes, and the single-level problem behind it."""
