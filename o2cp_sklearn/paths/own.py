"""Each set's own distribution, which totals, bands and sample paths all rest on.

It has the shape of the set's learned quantiles, bent so that it passes through the bounds that were
issued. So it does not depend on the other series, and hardly on the levels that are tracked.
Values are errors from the set's centre, on a grid of normal scores z.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Array, interpolate
from ..common.compiling import compiled
from ..distribution.network import NORMAL

FILLING = np.array([1 / 3, 1.0, 2.0, 2.7, 3.1, 3.5, 4.2, 5.0])  # points besides the known levels
SHIFTS = np.linspace(-1, 1, 17)  # of z, by which a distribution is moved to have a given mean
UNSHIFTED = len(SHIFTS) // 2
# Where no shift gives the mean, as for a product that has never sold, the rest is put beyond here.
RARE_Z = 2.7


class Grid(NamedTuple):
    z: Array  # (points,) ascending, with 0 in the middle
    tracked: Array  # (2 x levels,) the places of the bounds, from the lowest to the highest
    upper: int  # the place of the quantile at 95%
    left: Array  # (points,) the learned quantile that each point is read from
    share: Array  # (points,) and how far it lies towards the next
    weights: Array  # (shifts, points) of the points in a mean
    rare: Array  # (points,) what adds 1 to the mean under the largest shift


@lru_cache(maxsize=16)
def grid_for(coverage: tuple[float, ...]) -> Grid:
    upper = ndtri(0.5 + np.array(coverage) / 2).round(12).clip(1e-12)
    half = np.unique(np.r_[NORMAL[NORMAL > 0].round(12), FILLING, upper])
    z = np.r_[-half[::-1], 0, half]
    places = len(half) + 1 + half.searchsorted(upper)
    left = (NORMAL.searchsorted(z) - 1).clip(0, len(NORMAL) - 2)
    share = (z - NORMAL[left]) / np.diff(NORMAL)[left]

    # Between its points a quantile function is a straight line, so its mean is a weighted sum.
    fine = np.linspace(-6, 6, 2401)
    density = np.exp(-0.5 * (fine - SHIFTS[:, None]) ** 2)
    hats = interpolate(fine.clip(z[0], z[-1])[None], z[None], np.eye(len(z)))
    weights = density @ hats.T / density.sum(axis=1, keepdims=True)
    rare = (z > RARE_Z) / weights[-1, z > RARE_Z].sum()
    tracked, at_95 = np.r_[len(z) - 1 - places[::-1], places], np.abs(z - ndtri(0.95)).argmin()
    return Grid(z, tracked, int(at_95), left, share, weights, rare)


@compiled
def read_quantiles(
    grid: Grid, shape: Array, below: Array, above: Array, limits: tuple[float, float], values: Array
) -> None:
    """Fill `values` from a set's learned quantiles (9,), and its reach (levels,) on each side."""
    levels, points = len(below), len(values)
    learned = shape[-1] > shape[0]
    deviation = (below[-1] + above[-1]) / (2 * grid.z[grid.tracked[-1]])
    for p in range(points):
        k = grid.left[p]
        values[p] = shape[k] + grid.share[p] * (shape[k + 1] - shape[k])
        if not learned:
            values[p] = deviation * grid.z[p]

    # The tails move with the outermost bounds and are not scaled by them, since the interval of a
    # slow seller may be a single point.
    first, last = grid.tracked[0], grid.tracked[-1]
    for p in range(first):
        values[p] += -below[-1] - values[first]
    for p in range(last + 1, points):
        values[p] += above[-1] - values[last]

    # Between two bounds, the learned quantiles say where the mass lies.
    start = -below[-1]
    for k in range(1, 2 * levels):
        end = above[k - levels] if k >= levels else -below[levels - 1 - k]
        a, b = grid.tracked[k - 1], grid.tracked[k]
        base, rise = values[a], values[b] - values[a]
        for p in range(a, b):
            share = (grid.z[p] - grid.z[a]) / (grid.z[b] - grid.z[a])
            if rise > 0:
                share = (values[p] - base) / rise
            values[p] = start + share * (end - start)
        start = end
    values[last] = start
    for p in range(points):
        values[p] = min(max(values[p], limits[0]), limits[1])


@compiled
def mean_of(grid: Grid, values: Array, shift: int) -> float:
    mean = 0.0
    for p in range(len(values)):
        mean += grid.weights[shift, p] * values[p]
    return mean


@compiled
def move_to(grid: Grid, values: Array, mean: float, highest: float) -> float:
    """Return the place among SHIFTS, with a fraction, at which `values` have that `mean`."""
    shift, reached = UNSHIFTED, mean_of(grid, values, UNSHIFTED)
    if not abs(mean - reached) > 1e-12 * abs(mean):
        return shift
    direction = 1 if mean > reached else -1
    while 0 < shift < len(grid.weights) - 1:
        further = mean_of(grid, values, shift + direction)
        if direction * (further - mean) >= 0:
            return shift + direction * (mean - reached) / (further - reached)
        shift, reached = shift + direction, further
    if direction > 0:  # what is still lacking goes into the far upper tail
        for p in range(len(values)):
            values[p] = min(values[p] + (mean - reached) * grid.rare[p], highest)
    return shift


@compiled
def moments(grid: Grid, values: Array, place: float) -> tuple[float, float]:
    """The mean and the deviation at a place among SHIFTS."""
    shift = min(int(place), len(grid.weights) - 2)
    median, span = values[len(values) // 2], values[-1] - values[0]
    if not span > 0:
        return median, 0.0
    first = second = 0.0
    for p in range(len(values)):
        weight = grid.weights[shift, p]
        weight += (place - shift) * (grid.weights[shift + 1, p] - weight)
        x = (values[p] - median) / span  # so that its square stays in floating point
        first += weight * x
        second += weight * x**2
    return median + span * first, span * np.sqrt(max(second - first**2, 0.0))


@compiled
def quantile_functions(
    grid: Grid,
    shape: Array,
    below: Array,
    above: Array,
    limits: Array,
    mean: Array,
    values: Array,
    places: Array,
) -> None:
    """Fill `values` (k, points) and their `places` among SHIFTS, for k sets of a known `mean`."""
    for i in range(len(values)):
        read_quantiles(grid, shape[i], below[i], above[i], (limits[i, 0], limits[i, 1]), values[i])
        places[i] = move_to(grid, values[i], mean[i], limits[i, 1])
