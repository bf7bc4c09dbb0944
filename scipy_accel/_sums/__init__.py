"""Objectives with terms: their Jacobian, the curvature that it gives, and steps by that."""
