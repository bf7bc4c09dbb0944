"""All that knows general constraints and their multipliers."""
