"""The loops of the augmented Lagrangian method and of ADMM. Start with `outer.py`."""
