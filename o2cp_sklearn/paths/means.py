"""The mean of each set. In a sum a bias adds up, while the spread averages out.

Nine quantiles give a mean only roughly, and for a slow seller the model's forecast is often far
better. But that may also be a median, or the last value. So the pool's outcomes decide: they first
take the bias out of the rough mean, and then say how far to go from there towards the forecast.
"""

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled

STEADY, INTERMITTENT = KINDS = range(2)  # each has a regression of its own
# Its sums are the products of these with each other. The last two count from the rough mean.
ONE, DEVIATION, GAP, ERROR = range(TERMS := 4)

# A set is intermittent if its median is under this share of its mean, or of the forecast.
SMALL_MEDIAN = 0.25
# A steady set moves by at most so many deviations, so that its draws agree with its intervals.
FURTHEST = 0.25
RARE_SHARE = 0.02  # of the outcomes that make up the mean of a set that shows no spread
LARGEST_ERROR = 10.0
# The precisions of the first beliefs: that the rough mean has no bias, and the forecast is right.
UNBIASED_WORTH, FORECAST_WORTH = 100.0, 4.0


@compiled
def gap_to(forecast: float, median: float, mean: float, deviation: float) -> tuple[int, float]:
    """Return a set's kind, and how far it could move to the forecast."""
    gap = forecast - mean
    if abs(median) < SMALL_MEDIAN * max(forecast, mean):
        return INTERMITTENT, gap
    return STEADY, min(max(gap, -FURTHEST * deviation), FURTHEST * deviation)


@compiled
def noise_of(gap: float, usual: float, has_sold: bool) -> float:
    """What a set's error is measured by: mostly its series' `usual` deviation.

    By today's deviation, the widest sets would weigh least, though they weigh most in a sum. That
    a product has not sold yet says little against a forecast, which may be of one large sale.
    """
    return np.hypot(usual, gap if has_sold else gap / np.sqrt(RARE_SHARE))


@compiled
def add_outcome(sums: Array, deviation: float, gap: float, error: float, noise: float) -> None:
    """Add to one kind's `sums`, with less weight for a set of more `noise`."""
    error = min(max(error / noise, -LARGEST_ERROR), LARGEST_ERROR)
    terms = 1.0, deviation / noise, gap / noise, error
    for i in range(TERMS):
        for j in range(TERMS):
            sums[i, j] += terms[i] * terms[j]


@compiled
def correction(sums: Array, deviation: float, gap: float) -> float:
    """From the rough mean of a set to its mean, by the `sums` of its kind."""
    variance = (sums[ERROR, ERROR] + 1) / (sums[ONE, ONE] + 1)
    squares = sums[DEVIATION, DEVIATION]
    bias = sums[DEVIATION, ERROR] / (squares + UNBIASED_WORTH * variance)
    bias = min(max(bias, -FURTHEST), FURTHEST)

    # Regress what is then left of the errors on what is left of the gaps.
    both = bias**2 * squares - bias * sums[DEVIATION, GAP]
    by_error = sums[GAP, ERROR] - bias * sums[DEVIATION, ERROR] + both
    by_gap = sums[GAP, GAP] - bias * sums[DEVIATION, GAP] + both
    prior = FORECAST_WORTH * variance
    trust = min(max((by_error + prior) / (by_gap + prior), 0.0), 1.0)
    return trust * gap + (1 - trust) * bias * deviation
