"""Sorted windows, delay lines and running estimates, each of which can be saved."""
