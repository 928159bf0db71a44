"""Local search for the objective center."""
