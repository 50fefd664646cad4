"""Totals, bands and sample paths. They read the per-step sets, and never change them."""

from .draws import draw_paths
from .open_paths import BAND, TOTAL
from .panel import PanelPaths, path_columns
from .reach import Reach, path_bounds
from .single import SinglePath

__all__ = [
    "BAND",
    "TOTAL",
    "PanelPaths",
    "Reach",
    "SinglePath",
    "draw_paths",
    "path_bounds",
    "path_columns",
]
