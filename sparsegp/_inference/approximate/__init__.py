"""Laplace's method and expectation propagation, which iterate on Gaussian pseudo-observations."""
