"""What the local search does differently where clusters must be connected in a graph."""
