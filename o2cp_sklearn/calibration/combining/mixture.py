"""Mixes the models' distributions, and says how much each deserves before its record is known.

The arrays are of m cutoffs, H steps and K models. A model is NaN where it gave nothing.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import TINY, Array
from ...common.batch import Cutoffs, Distribution
from ...distribution.network import NORMAL
from ...distribution.own import MEDIAN, deviation_of

# A model is useless or broken if it expects so many times the best one's error, or lies so many of
# that one's deviations away from it. From there on its weight falls steeply enough that even a
# forecast which is a thousandfold off moves nothing.
FAR_BEHIND, FAR_APART, STEEPNESS = 3.0, 10.0, 4.0
LARGEST_RATIO = 1e12
BIAS_POWER = 4.0  # a bias of one deviation leaves a model a quarter of its weight in the forecast
DISAGREEMENT = 0.5  # the share of the variance between the models that is added to the mixture's


class Expected(NamedTuple):
    """What the models expect of themselves, (m, H, K)."""

    median: Array
    deviation: Array
    error: Array  # the size of that, with the forecast's bias

    @classmethod
    def of(cls, models: Cutoffs) -> "Expected":
        assert models.distribution is not None
        unit, quantiles = models.distribution.unit, models.distribution.quantiles
        bias = unit * quantiles[..., MEDIAN]
        deviation = unit * deviation_of(quantiles) + 0 * models.forecast
        return cls(models.forecast + bias, deviation, np.hypot(deviation, bias))

    def of_the_best(self) -> tuple[Array, Array]:
        """The median and the deviation (m, H, 1) of the model that expects the smallest error."""
        best = np.nan_to_num(self.error, nan=np.inf).argmin(axis=2)[..., None]
        return np.take_along_axis(self.median, best, 2), np.take_along_axis(self.deviation, best, 2)

    def log_prior(self) -> Array:
        """(m, K): the sharper, the more weight. It answers at once when a model breaks."""
        median, deviation = self.of_the_best()
        behind = _ratio(self.deviation, np.fmin.reduce(self.deviation, axis=2, keepdims=True))
        apart = _ratio(np.abs(self.median - median), deviation)
        return _penalty(behind / FAR_BEHIND) + _penalty(apart / FAR_APART) - np.log(behind)

    def off_target(self) -> Array:
        """(m, K): what a model loses in the point forecast, which its bias is not taken out of."""
        behind = _ratio(self.error, np.fmin.reduce(self.error, axis=2, keepdims=True))
        return _penalty(behind / FAR_BEHIND) - BIAS_POWER * np.log(
            _ratio(self.error, self.deviation)
        )


def _ratio(size: Array, best: Array) -> Array:
    """Of sums over the steps that each model has."""
    ratio = (np.nansum(size, axis=1) + TINY) / (np.nansum(best + 0 * size, axis=1) + TINY)
    return np.minimum(ratio, LARGEST_RATIO)


def _penalty(ratio: Array) -> Array:
    return -STEEPNESS * np.log(np.maximum(ratio, 1))


def softmax(log_weight: Array) -> Array:
    """Over the last axis. NaN gets no weight."""
    largest = np.fmax.reduce(log_weight, axis=-1, keepdims=True)
    weights = np.nan_to_num(np.exp(log_weight - largest))
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), TINY)


def by_step(weights: Array, present: Array) -> Array:
    """Where a model is not `present` (..., H, K), its weight (..., K) goes to the others."""
    weights = (weights[..., None, :] + TINY) * present
    with np.errstate(invalid="ignore"):
        return weights / weights.sum(axis=-1, keepdims=True)


def weighted(weights: Array, values: Array) -> Array:
    """The mean over the last axis. A value with no weight may be anything."""
    return (weights * np.where(weights > 0, values, 0)).sum(axis=-1)


def mixed(
    models: Cutoffs, weights: Array, forecast: Array, disagreement: float, cancelling: Array
) -> Distribution:
    """The weighted mean of the models' quantiles, less the combined `forecast` (m, H).

    `cancelling` (m,) says how far the models' errors have been seen to cancel each other.
    """
    own = models.distribution
    assert own is not None
    offset = models.forecast - forecast[..., None]
    quantiles = np.zeros((*forecast.shape, len(NORMAL)))
    for k in range(weights.shape[2]):  # one by one, so as to hold no second copy of them all
        theirs = offset[..., k, None] + own.unit[..., k, None] * own.quantiles[:, :, k]
        quantiles += weights[..., k, None] * np.where(weights[..., k, None] > 0, theirs, 0)

    # A mixture's variance has a second part, which is how far the models are apart.
    median = quantiles[..., MEDIAN, None]
    medians = offset + own.unit * own.quantiles[..., MEDIAN]
    between = disagreement * weighted(weights, np.square(medians - median))[..., None]
    reach = np.sqrt(np.square(quantiles - median) + between * NORMAL**2)
    # The more evenly the weight is shared, the more there is to cancel. One model stays as it is.
    diversity = 1 - np.square(weights).sum(axis=2, keepdims=True)
    quantiles = median + np.sign(NORMAL) * reach * np.exp(-cancelling[:, None, None] * diversity)

    unit = np.maximum(weighted(weights, own.unit), deviation_of(quantiles))
    unvouched = weighted(weights, own.unvouched) > 0.5
    return Distribution.in_units(quantiles, unit, unvouched)
