"""Very many small clusters, found from neighbour lists instead of points × clusters tables."""
