"""The nested loop: the leader's samples, and the follower search that each one costs."""
