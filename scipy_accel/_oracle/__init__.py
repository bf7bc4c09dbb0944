"""Counted, checked calls of the user's functions."""
