"""BL-CMA-ES, TLEA-CMA-ES and DRC-CMA-ES: one nested loop, three ways to share the follower's work."""
