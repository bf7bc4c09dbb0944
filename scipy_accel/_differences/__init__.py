"""Finite differences, and the measurement of noise in f."""
