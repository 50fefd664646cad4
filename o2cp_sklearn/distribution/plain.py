"""The plain candidate: split conformal on the ledger's errors, as quantiles of the coming one."""

import numpy as np
from scipy.special import stdtrit

from ..common.arrays import Array
from ..common.batch import Cutoffs
from .network import LARGEST_ERROR, LEVELS

FEWEST_ERRORS = 20  # with fewer, its 90% radius is the largest error, or nearly
FREEDOM = 4  # of the Student's t that continues the tail past the largest error
HEAVIEST_TAIL = 2.0  # the 98% radius over the 90% one; about that of a t with three degrees
# Each radius gives the quantiles on both sides of the forecast. The median is the forecast itself.
RADII = 2 * LEVELS[LEVELS > 0.5] - 1
TAIL_AT = stdtrit(FREEDOM, 1 - 0.5 / np.arange(1, 101))  # at the largest of 0 to 99 errors


def plain_coverage(of_lengths: bool) -> Array:
    """The levels at which it needs split conformal's radius."""
    return LEVELS if of_lengths else RADII


def plain_quantiles(cutoffs: Cutoffs, of_lengths: bool) -> Array:
    """Return quantiles (m, H, 9) of the error, or of its length. NaN is for no error yet."""
    if cutoffs.plain is None or cutoffs.split_errors is None:
        return np.full((*cutoffs.spread.shape, len(LEVELS)), np.nan)
    count = cutoffs.split_errors[..., None]
    wanted = stdtrit(FREEDOM, 0.5 + plain_coverage(of_lengths) / 2)
    with np.errstate(divide="ignore"):
        beyond = np.maximum(wanted / TAIL_AT[np.minimum(count, len(TAIL_AT) - 1)], 1)
    radius = cutoffs.plain * beyond
    if of_lengths:
        return radius
    return np.concatenate([-radius[..., ::-1], 0 * radius[..., :1], radius], axis=-1)


def with_tame_tails(plain: Array, prior: Array) -> Array:
    """Bound the outermost of the quantiles (..., 9), in units, unless the `prior` goes further.

    They rest on two or three errors, which may be of one shock, and Hedge does not judge them.
    """
    lowest = np.minimum(HEAVIEST_TAIL * np.minimum(plain[..., 1:2], 0), prior[..., :1])
    highest = np.maximum(HEAVIEST_TAIL * plain[..., -2:-1], prior[..., -1:])
    return plain.clip(lowest, highest).clip(-LARGEST_ERROR, LARGEST_ERROR)
