"""Spaces for rows with many columns, which stay as the user stores them."""
