"""The list algorithm of Goyal and Jaiswal: cover, list, screen, partition."""
