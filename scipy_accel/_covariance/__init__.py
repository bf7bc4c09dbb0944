"""The Hessian where a run ends, and the covariance that is its inverse."""
