"""A problem as scalar expressions, which can be differentiated, bounded and given to a MIP solver."""
