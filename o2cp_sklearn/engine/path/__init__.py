"""Totals, bands and sample paths. They read the per-step sets, and never change them."""

from .draws import NO_PATHS, Draws
from .following import count_hits, path_columns, walk_with_paths
from .open_paths import BAND, TOTAL
from .reach import Reach, path_bounds
from .whole import WholePath

__all__ = [
    "BAND",
    "NO_PATHS",
    "TOTAL",
    "Draws",
    "Reach",
    "WholePath",
    "count_hits",
    "path_bounds",
    "path_columns",
    "walk_with_paths",
]
