"""How a run ends. Start with `check.py`."""
