"""The linear algebra of a Gaussian process with Gaussian observations: a file for each method."""
