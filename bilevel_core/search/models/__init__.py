"""Models of a function from its values: least-squares fits and the Gaussian process."""
