"""The assignment with the least sum: shortest paths, or a linear program and its rounding."""
