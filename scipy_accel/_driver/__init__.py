"""The loop that runs an algorithm, with its limits, its best point and its table."""
