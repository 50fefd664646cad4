"""Sets as distances from their centre, which can then move with the user's X."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...sets import Bounds
from ..integers import anchor_of, inwards
from ..scores import clip
from ..settings import Settings


class Reach(NamedTuple):
    """Each is (origins, 2, levels, H): how far the set reaches below the centre, and above."""

    total: Array
    band: Array


def path_bounds(center: Array, reach: Reach, settings: Settings) -> tuple[Bounds, Bounds]:
    """Return the totals and the bands, each (origins, levels, H), around `center` (origins, H)."""
    sign, steps = np.array([-1, 1])[:, None, None], np.arange(1, center.shape[1] + 1)
    support, middles = settings.support, (center.cumsum(axis=1)[:, None], center[:, None])
    total = middles[0][:, None] + sign * reach.total
    if support:
        total = total.clip(steps * support[0], steps * support[1])
    band = clip(center[:, None, None] + sign * reach.band, support)
    ends = [tuple(total.swapaxes(0, 1)), tuple(band.swapaxes(0, 1))]
    if settings.whole_numbers:
        ends = [
            inwards(lower, upper, anchor_of(middle, lower[:, :1], upper[:, :1], None))
            for middle, (lower, upper) in zip(middles, ends, strict=True)
        ]
    return Bounds(*ends[0]), Bounds(*ends[1])
