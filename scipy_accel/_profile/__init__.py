"""Profile-likelihood intervals. They use the solver only as a user could."""
