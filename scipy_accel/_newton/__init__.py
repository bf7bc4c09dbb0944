"""Newton steps: a model from second derivatives, for the same descent as quasi-Newton steps."""
