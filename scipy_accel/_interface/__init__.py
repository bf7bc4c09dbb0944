"""All that knows SciPy's calling convention."""
