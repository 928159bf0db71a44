"""The partition algorithms: given centers, the best assignment that meets the rules."""
