"""Heuristics that move centers and points. Nothing here proves a bound."""
