"""Where the points live, and how the runner reaches them there."""
