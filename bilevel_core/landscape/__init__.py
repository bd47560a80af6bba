"""What a problem looks like, worked out numerically for display. No algorithm uses any of it."""

from bilevel_core.landscape.follower import Replies, solve_follower

__all__ = ["Replies", "solve_follower"]
