"""The methods as SciPy calls them, and all that the user sees of a run."""
