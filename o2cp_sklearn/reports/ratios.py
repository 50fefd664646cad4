"""The ratio of two losses, and a range for it that allows for errors that move together."""

import numpy as np
from scipy.special import stdtrit

from ..common.arrays import Array

SHORT_BLOCKS, LONG_BLOCKS = 6, 3  # how many blocks the bins are cut into, for short or long ones
RANGE = 0.9


def ratio_with_range(ours: Array, theirs: Array) -> tuple[float, float, float]:
    """The ratio of scores that are summed by bin, and its range.

    A bin has the same dates in all series, so errors that move together count as one. Short blocks
    of bins give the steadier margin, and long ones allow for calm and rough spells. The larger
    of the two is taken.
    """
    used = ours + theirs > 0
    ours, theirs = ours[used], theirs[used]
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = ours.sum() / theirs.sum()
        if len(ours) < 2:
            return ratio, 0.0, np.inf
        excess = ours - ratio * theirs
        # How alike neighbouring bins are. By chance alone that comes out at -1 / bins.
        alike = np.nan_to_num(excess[1:] @ excess[:-1] / (excess @ excess)) + 1 / len(excess)
        short = _jackknife(ours, theirs, SHORT_BLOCKS) * np.sqrt(1 + 2 * max(alike, 0))
        margin = np.exp(np.maximum(short, _jackknife(ours, theirs, LONG_BLOCKS)))
    return (ratio, ratio / margin, ratio * margin) if np.isfinite(margin) else (ratio, 0.0, np.inf)


def _jackknife(ours: Array, theirs: Array, most_blocks: int) -> float:
    """The margin of the log ratio, from leaving out one block of neighbouring bins at a time."""
    blocks = np.array_split(np.arange(len(ours)), np.clip(len(ours) // 2, 2, most_blocks))
    without = [np.delete(ours, block).sum() / np.delete(theirs, block).sum() for block in blocks]
    degrees = len(blocks) - 1
    return stdtrit(degrees, 0.5 + RANGE / 2) * np.sqrt(degrees * np.log(without).var())
