"""A series with no past borrows the distribution of series whose forecasts are of a like size."""

import numpy as np

from ..common.arrays import Array
from .network import LEVELS

PEERS, LARGEST_RATIO = 10, 4.0


def borrowed(forecast: Array, theirs: Array, quantiles: Array) -> Array:
    """Return quantiles (n, 9) of the errors of n forecasts; NaN where none of `theirs` is alike.

    `quantiles` (k, 9) are those of the k other forecasts. Of the nearest few it takes the upper
    quartile at high levels and the lower one at low levels, so that no single series decides.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.where(forecast[:, None] == theirs, 1, forecast[:, None] / theirs)
        distance = np.nan_to_num(np.abs(np.log(ratio)), nan=np.inf)
    nearest = distance.argsort(axis=1, kind="stable")[:, :PEERS]
    alike = np.take_along_axis(distance, nearest, axis=1) < np.log(LARGEST_RATIO)
    ratio = np.where(alike, np.take_along_axis(ratio, nearest, axis=1), np.nan)
    ascending = np.sort(quantiles[nearest] * ratio[..., None], axis=1)  # NaN comes last
    rank = (alike.sum(axis=1)[:, None] - 1) * (0.5 + np.sign(LEVELS - 0.5) / 4)
    return np.take_along_axis(ascending, rank.round().astype(int)[:, None], axis=1)[:, 0]
