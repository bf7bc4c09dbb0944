"""The loop that runs an algorithm, and the rules that end it."""
