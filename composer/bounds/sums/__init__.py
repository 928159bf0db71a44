"""Lower bounds for the objectives median, means and facility."""
