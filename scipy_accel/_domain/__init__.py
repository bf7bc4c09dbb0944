"""The feasible set and the term h, as the solver sees them."""
