"""How the errors of a series' steps add up: the middle and the spread of their total."""

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled
from .means import RARE_SHARE
from .open_paths import MEAN, MIDDLE, OWN_PERSISTENCE, POOL_PERSISTENCE, UNIT

Z = 1.6448536269514722  # a unit is so many deviations: half of a normal's 90% interval
OFFSET, SCALE = range(2)
MOST_SKEWNESS = 7.0  # that of one sale in fifty dates

SQUARES, PRODUCTS = LINK_SUMS = range(2)  # over the errors of neighbouring steps, in deviations
# Between these, the middle of a total goes from the sum of the means to that of the middles.
SLIGHT_PERSISTENCE, STRONG_PERSISTENCE = 0.1, 0.3
MOST_PERSISTENCE = 0.97
FIRST_WORTH = 0.5  # in paths, of the first belief that the steps move as one
# A series goes by the pool's persistence, unless its own differs by more than so many deviations,
# and by more than a passing bias would explain.
CHANCE, PASSING = 2.5, 0.7
# A series whose persistence is this far from the pool's has the least weight in that.
UNLIKE, LEAST_WEIGHT = 0.5, 0.02


@compiled
def find_links(own: Array, pool: Array, links: Array) -> None:
    """Fill `links` (n, 2) with the persistence of n series, and of their pool, from their sums.

    That is the correlation between the errors of neighbouring steps.
    """
    usual = _correlation(pool)
    for i in range(len(own)):
        # In Fisher's scale, the variance of a correlation is one over its count.
        apart = np.arctanh(_correlation(own[i])) - np.arctanh(usual)
        alike = max(CHANCE / np.sqrt(own[i, SQUARES] + 1), PASSING)
        kept = 1 - (alike / max(abs(apart), alike)) ** 4
        links[i, OWN_PERSISTENCE] = np.tanh(np.arctanh(usual) + kept * apart)
        links[i, POOL_PERSISTENCE] = usual


@compiled
def _correlation(sums: Array) -> float:
    seen = (sums[PRODUCTS] + FIRST_WORTH) / (sums[SQUARES] + FIRST_WORTH)
    return min(max(seen, 0.0), MOST_PERSISTENCE)


@compiled
def weight_in_pool(links: Array) -> float:
    """The pool's persistence is that of most of its series, so those that differ count less."""
    return max(1 - abs(links[OWN_PERSISTENCE] - links[POOL_PERSISTENCE]) / UNLIKE, LEAST_WEIGHT)


@compiled
def moving_as_one(links: Array) -> float:
    """0 if a path's steps count as independent, so that their skewness cancels; 1 if none does."""
    beyond_slight = links[OWN_PERSISTENCE] - SLIGHT_PERSISTENCE
    return min(max(beyond_slight / (STRONG_PERSISTENCE - SLIGHT_PERSISTENCE), 0.0), 1.0)


@compiled
def deviation_of_sales(sales: Array, seen: float, mean: float, deviation: float) -> float:
    """Of an intermittent set, from the sums over its series' `sales` of 1, y and y squared.

    Its own `deviation` rests on the outermost quantile alone, and counts as much as one sale. With
    no sale among the values `seen`, its mean can only come from one that is as rare as that.
    """
    if not mean > 0:
        return deviation
    if not sales[1] > 0:
        return max(deviation, mean * np.sqrt(min(seen, 1 / RARE_SHARE)))
    size = max(sales[2] / sales[1] - mean, mean)
    return np.sqrt((sales[0] * mean * size + deviation**2) / (sales[0] + 1))


@compiled
def lean_of_sales(mean: float, deviation: float) -> float:
    """How far above its mean the middle of an interval lies, for sales of one size or none.

    This is the first term of Cornish and Fisher.
    """
    if not min(mean, deviation) > 0:
        return 0.0
    skewness = min(max(deviation / mean - mean / deviation, 0.0), MOST_SKEWNESS)
    return (Z**2 - 1) / 6 * skewness * deviation


@compiled
def describe_totals(steps: Array, links: Array, count: int, out: Array) -> None:
    """Fill `out` (2, H) for the totals of one open path, up to `count` steps.

    OFFSET is the middle of a total's interval, less the sum of the centres. For steps that move as
    one, that is the sum of their middles. Skewness cancels as the square of the spread does, so for
    independent steps it soon comes close to the sum of their means.

    SCALE is the unit of a total's score: the sum of the steps' units. The pool's quantiles say how
    much of that cancels, so it is larger for a series whose errors persist more than the pool's.
    """
    as_one = moving_as_one(links)
    largest = 0.0
    for h in range(count):
        largest = max(largest, steps[UNIT, h])
    mean = middle = summed = 0.0
    own_variance = pool_variance = own_carried = pool_carried = 0.0
    for h in range(count):
        unit = max(steps[UNIT, h] / largest, 1e-100)  # so that its square stays in floating point
        mean += steps[MEAN, h]
        middle += steps[MIDDLE, h]
        summed += unit
        own_variance += unit * (unit + 2 * own_carried)
        pool_variance += unit * (unit + 2 * pool_carried)
        own_carried = links[OWN_PERSISTENCE] * (own_carried + unit)
        pool_carried = links[POOL_PERSISTENCE] * (pool_carried + unit)
        out[OFFSET, h] = mean + max(own_variance / summed**2, as_one) * (middle - mean)
        out[SCALE, h] = largest * summed * np.sqrt(own_variance / pool_variance)
