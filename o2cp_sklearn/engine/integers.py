"""Bounds on whole numbers."""

import numpy as np

from ..common.arrays import Array
from .scores import Support


def anchor_of(center: Array, lower: Array, upper: Array, support: Support) -> Array:
    """The integer nearest the forecast in the narrowest set, or else beside that set."""
    nearest = np.rint(np.minimum(np.maximum(center, lower), upper))
    first, last = np.ceil(lower), np.floor(upper)
    anchor = np.where(first <= last, np.minimum(np.maximum(nearest, first), last), nearest)
    return anchor if support is None else anchor.clip(np.ceil(support[0]), np.floor(support[1]))


def inwards(lower: Array, upper: Array, anchor: Array) -> tuple[Array, Array]:
    """Every level holds the anchor, so none is empty and they stay nested. Adding 0 mends -0."""
    return np.minimum(np.ceil(lower), anchor) + 0.0, np.maximum(np.floor(upper), anchor) + 0.0
