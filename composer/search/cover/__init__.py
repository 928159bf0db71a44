"""The search for centers that reach every point, where no rule says what a cluster holds."""
