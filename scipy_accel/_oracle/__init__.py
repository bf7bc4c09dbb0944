"""Counted and checked calls of the objective, their points, and the noise level of f."""
