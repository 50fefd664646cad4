"""Totals, bands and sample paths. They read the sets of the steps, and never change them."""

from .advance import advance_paths, by_side
from .bounds import means_of, path_bounds
from .draws import NO_PATHS, Draws
from .open_paths import BAND, TOTAL
from .rejudging import path_misses
from .whole import JudgedPaths, WholePath

__all__ = [
    "BAND",
    "NO_PATHS",
    "TOTAL",
    "Draws",
    "JudgedPaths",
    "WholePath",
    "advance_paths",
    "by_side",
    "means_of",
    "path_bounds",
    "path_misses",
]
