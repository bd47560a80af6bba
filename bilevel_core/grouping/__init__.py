"""Which variables interact, and the groups that can be solved apart (GO, Algorithms 2 and 3)."""
