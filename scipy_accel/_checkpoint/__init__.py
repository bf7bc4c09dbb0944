"""A log of the user's calls, from which a run is replayed. docs/checkpoints.md gives the format."""
