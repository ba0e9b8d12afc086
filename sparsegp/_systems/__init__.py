"""The covariance of the data as a linear system, and the ways to solve it."""
