"""The figures of the Bayesian page."""
