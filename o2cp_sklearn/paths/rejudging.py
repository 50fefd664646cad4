"""How totals and bands that were shown did against some outcomes, for when those are corrected."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.batch import Reach
from ..engine.settings import Settings
from ..engine.support import NO_SUPPORT


class PathMisses(NamedTuple):
    counts: Array  # (m, 2, 2, levels, H) for totals and then bands: those judged, and the hits
    excess: Array  # (m, levels, columns) err - alpha, by the columns of `WholePath`


def path_misses(
    settings: Settings, center: Array, total: Reach, band: Reach, y: Array, sound: Array
) -> PathMisses:
    """Take the centres and the outcomes (m, H) of m cutoffs, and their reach (m, H, levels).

    A total or a band adds to the excess only if all its steps (m, H) are `sound`.
    """
    lowest, highest = settings.support or NO_SUPPORT
    center, y = center[..., None], y[..., None]
    steps = np.arange(1, settings.horizon + 1)[:, None]
    summed, middle, shown = y.cumsum(axis=1), center.cumsum(axis=1), np.isfinite(total.below)
    judged = shown & ~np.isnan(summed + middle)
    below = judged & (summed < np.minimum(middle - total.below, steps * highest))
    above = judged & (summed > np.maximum(middle + total.above, steps * lowest))

    # A band is judged once, at the last step that it has.
    complete = judged & (steps == shown.sum(axis=1, keepdims=True))
    outside = (y < np.minimum(center - band.below, highest)) | (
        y > np.maximum(center + band.above, lowest)
    )
    left = complete & np.logical_or.accumulate(outside, axis=1)

    counts = np.array([[judged, judged & ~below & ~above], [complete, complete & ~left]], float)
    by_tail = (below, above) if settings.score.tails == 2 else (below | above,)
    sound = np.logical_and.accumulate(sound, axis=1)[..., None]
    excess = [sound * (miss - settings.alpha * judged) for miss in by_tail]
    of_band = sound * (left - (1 - settings.coverage) * complete)
    excess.append(of_band.sum(axis=1, keepdims=True))
    return PathMisses(counts.transpose(2, 0, 1, 4, 3), np.hstack(excess).swapaxes(1, 2))
