"""What a problem looks like, worked out numerically for display. No algorithm uses any of it."""

from bilevel_core.landscape.follower import solve_follower
from bilevel_core.landscape.replies import Replies

__all__ = ["Replies", "solve_follower"]
