"""One compiled local search for any number of clusters, under any rules."""
