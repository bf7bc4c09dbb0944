"""`standard_errors`: from a fit to its table."""
