"""Sets as distances from their centre, which can then move with the user's X."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...sets import Bounds
from ..scores import Support, clip


class Reach(NamedTuple):
    """Each is (origins, 2, levels, H): how far the set reaches below the centre, and above."""

    total: Array
    band: Array


def path_bounds(center: Array, reach: Reach, support: Support) -> tuple[Bounds, Bounds]:
    """Return the totals and the bands, each (origins, levels, H), around `center` (origins, H)."""
    sign, steps = np.array([-1, 1])[:, None, None], np.arange(1, center.shape[1] + 1)
    total = center.cumsum(axis=1)[:, None, None] + sign * reach.total
    if support:
        total = total.clip(steps * support[0], steps * support[1])
    band = clip(center[:, None, None] + sign * reach.band, support)
    return Bounds(*total.swapaxes(0, 1)), Bounds(*band.swapaxes(0, 1))
