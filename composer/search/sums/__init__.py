"""Local search for the objectives median, means and facility."""
