"""Flows, linear and integer programs, and local repair, for any objective."""
