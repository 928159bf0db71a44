"""Tasks that are solved as other tasks, which the routes take."""
