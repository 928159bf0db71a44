"""Lower bounds for the objective center."""
