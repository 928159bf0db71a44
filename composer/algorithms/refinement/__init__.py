"""What follows the route: local search, lower bounds, and closing the gap between them."""
