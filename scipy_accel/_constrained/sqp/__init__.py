"""Sequential quadratic programming, for small problems. Start with `solver.py`."""
