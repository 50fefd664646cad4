"""The plain candidate: split conformal on the ledger's errors, as quantiles of the coming one."""

import numpy as np
from scipy.special import stdtrit

from ..common.arrays import Array
from .network import LARGEST_ERROR, LEVELS
from .own import HIGH, LOW, MEDIAN, deviation_of

FEWEST_ERRORS = 20  # with fewer, its 90% radius is the largest error, or nearly
FREEDOM = 4  # of the Student's t that continues the tail past the largest error
HEAVIEST_TAIL = 2.0  # the 98% radius over the 90% one; about that of a t with three degrees
# In standard errors: where a bias or a skew begins to count, and where it counts in full.
DOUBTFUL, CERTAIN = 1.0, 2.5
# The standard errors of the median of n normal errors, and of the middle of their 90% interval,
# in deviations over the root of n.
MEDIAN_ERROR, MIDDLE_ERROR = 1.25, 1.5
# Each radius gives the quantiles on both sides of the forecast. The median is the forecast itself.
RADII = 2 * LEVELS[LEVELS > 0.5] - 1
TAIL_AT = stdtrit(FREEDOM, 1 - 0.5 / np.arange(1, 101))  # at the largest of 0 to 99 errors


def plain_coverage(of_lengths: bool) -> Array:
    """The levels at which it needs split conformal's radius."""
    return LEVELS if of_lengths else RADII


def plain_quantiles(radius: Array, signed: Array | None, count: Array) -> Array:
    """Return quantiles (m, H, 9) of the error, or of its length if there are no `signed` ones.

    A radius rests on the errors of both sides, and so is the steadier. The sides are taken apart
    only as far as the `count` (m, H) of errors shows a bias or a skew.
    """
    radius = radius * _beyond_the_largest(plain_coverage(signed is None), count)
    if signed is None:
        return radius
    symmetric = np.concatenate([-radius[..., ::-1], 0 * radius[..., :1], radius], axis=-1)

    median = signed[..., MEDIAN]
    separate = count / np.arange(1, count.shape[1] + 1)  # errors of step h overlap h times
    middle = (signed[..., LOW] + signed[..., HIGH]) / 2
    off = np.maximum(np.abs(median) / MEDIAN_ERROR, np.abs(middle) / MIDDLE_ERROR)
    with np.errstate(divide="ignore", invalid="ignore"):
        evidence = np.nan_to_num(off / deviation_of(signed) * np.sqrt(separate))
    share = np.clip((evidence - DOUBTFUL) / (CERTAIN - DOUBTFUL), 0, 1)[..., None]
    further = _beyond_the_largest(np.abs(2 * LEVELS - 1), count // 2)
    by_side = median[..., None] + further * (signed - median[..., None])
    return np.asarray(symmetric + share * (by_side - symmetric))


def _beyond_the_largest(coverage: Array, count: Array) -> Array:
    """The factor (m, H, levels) on the largest of `count` errors, where a level needs more."""
    largest = TAIL_AT[count.clip(1, len(TAIL_AT) - 1), None]
    return np.maximum(stdtrit(FREEDOM, 0.5 + coverage / 2) / largest, 1)


def with_tame_tails(plain: Array, prior: Array) -> Array:
    """Bound the outermost of the quantiles (..., 9), in units, unless the `prior` goes further.

    They rest on two or three errors, which may be of one shock, and Hedge does not judge them.
    """
    lowest = np.minimum(HEAVIEST_TAIL * np.minimum(plain[..., 1:2], 0), prior[..., :1])
    highest = np.maximum(HEAVIEST_TAIL * np.maximum(plain[..., -2:-1], 0), prior[..., -1:])
    return plain.clip(lowest, highest).clip(-LARGEST_ERROR, LARGEST_ERROR)
