"""Experiments: problems × sizes × algorithms × seeds, run in parallel, stored row by row, and compared."""
