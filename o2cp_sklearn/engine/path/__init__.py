"""Totals, bands and sample paths. They read the per-step sets, and never change them."""

from .draws import draw_paths
from .following import count_hits, path_columns, walk_with_paths
from .open_paths import BAND, TOTAL
from .reach import Reach, path_bounds
from .whole import WholePath

__all__ = [
    "BAND",
    "TOTAL",
    "Reach",
    "WholePath",
    "count_hits",
    "draw_paths",
    "path_bounds",
    "path_columns",
    "walk_with_paths",
]
