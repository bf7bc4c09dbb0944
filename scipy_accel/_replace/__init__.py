"""Running other code's calls of L-BFGS-B by our methods."""
