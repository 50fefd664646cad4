"""Sorted windows, rings and ceilings, each of which can be saved."""
