"""How a run ends. Start with `decide.py`."""
