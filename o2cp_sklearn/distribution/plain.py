"""The plain candidate: quantiles of a series' own past errors, with no model of them.

An error is a bias plus a size times a shape. Each step has a bias and a size. All share a shape.
"""

from typing import ClassVar

import numpy as np
from scipy.stats import t as student

from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.state import Stateful
from ..common.stretch import FlatStretch
from .network import LEVELS

BIAS, SIZE, COUNT = range(3)
SLOWEST_RATE, RECENT_RATE = 0.002, 0.15
# A series is asleep once a run of zero errors has brought `recent` below this. Further zeros are
# then skipped, so that the size and the shape are still right when it wakes.
ASLEEP = 0.05
LARGEST = 20.0  # times the size so far. A larger error counts as that, so a spike does no harm.
# A step's size leans on the steps within a third of it, as if on so many errors of its own.
NEIGHBOURS_WORTH, MOST_NEIGHBOURS = 30.0, 6

# The shape is a histogram of error / size. Its bins are even in asinh: narrow only near 0.
BINS_PER_SIDE, BINS_PER_ASINH = 32, 8.0
EDGES = np.sinh((np.arange(-BINS_PER_SIDE, BINS_PER_SIDE + 2) - 0.5) / BINS_PER_ASINH)
# It starts as Student's t, whose mean size is 1, with the weight of so many dates.
FIRST_SHAPE_DATES = 30
FIRST_SHAPE = FIRST_SHAPE_DATES * np.diff(student.cdf(EDGES, df=4))


class PlainErrors(Stateful):
    """A row per series, or per dimension of a vector."""

    saved = ("steps", "shape", "recent")
    axes: ClassVar = {"steps": "series step", "shape": "series", "recent": "series"}

    def __init__(self, horizon: int, count: int) -> None:
        self.steps = np.zeros((count, horizon, 3))  # a size is the mean distance from the bias
        self.shape = np.tile(FIRST_SHAPE, (count, 1))
        self.recent = np.ones(count)  # the latest errors over their sizes

    def run(self, rows: FlatStretch) -> Array:
        """Learn the errors, and return quantiles (m, H, 2, 9) from what was known at each cutoff.

        The first are of the usual size, and the second of the recent one. A step with no error
        has NaN.
        """
        quantiles = np.empty((len(rows.issuing), self.steps.shape[1], 2, len(LEVELS)))
        _date_by_date(self.steps, self.shape, self.recent, rows, np.empty(len(LEVELS)), quantiles)
        return quantiles


@compiled
def _date_by_date(
    steps: Array, shape: Array, recent: Array, rows: FlatStretch, standard: Array, quantiles: Array
) -> None:
    """At each date, learn its errors, and then write the quantiles of its cutoffs."""
    stops, judged, step, error, share, issuing = rows
    for t in range(1, len(stops)):
        for i in range(stops[t - 1, 0], stops[t, 0]):
            s = judged[i]
            own, size = steps[s, step[i]], _size(steps[s], step[i])
            surprise = error[i] - own[BIAS]
            if size > 0:
                ratio = min(max(surprise / size, -LARGEST), LARGEST)
                recent[s] += RECENT_RATE * share[i] * (abs(ratio) * (error[i] != 0) - recent[s])
                if recent[s] < ASLEEP and error[i] == 0:
                    continue
                add_to_shape(shape[s], ratio, share[i])
                surprise = ratio * size
            own[COUNT] += 1
            own[BIAS] += max(1 / own[COUNT], SLOWEST_RATE) * surprise
            # The first sizes, from a bias that was not known yet, fade faster.
            own[SIZE] += max(2 / (own[COUNT] + 1), SLOWEST_RATE) * (abs(surprise) - own[SIZE])
        for i in range(stops[t - 1, 1], stops[t, 1]):
            s = issuing[i]
            _read_shape(shape[s], standard)
            for h in range(steps.shape[1]):
                bias, size = steps[s, h, BIAS], _size(steps[s], h)
                for j in range(len(LEVELS)):
                    quantiles[i, h, 0, j] = bias + size * standard[j]
                    quantiles[i, h, 1, j] = bias + recent[s] * size * standard[j]


@compiled
def _size(steps: Array, step: int) -> float:
    if steps[step, COUNT] == 0:
        return np.nan
    reach, total, count = min((step + 1) // 3, MOST_NEIGHBOURS), 0.0, 0.0
    for h in range(step - reach, min(step + reach + 1, len(steps))):
        total, count = total + steps[h, SIZE] * steps[h, COUNT], count + steps[h, COUNT]
    trust = steps[step, COUNT] / (steps[step, COUNT] + NEIGHBOURS_WORTH)
    return trust * steps[step, SIZE] + (1 - trust) * total / count


@compiled
def add_to_shape(shape: Array, ratio: float, weight: float) -> None:
    """Split the weight between the two nearest bins, so that rounding moves no quantile."""
    for k in range(len(shape)):
        shape[k] *= 1 - SLOWEST_RATE * weight
    place = BINS_PER_SIDE + BINS_PER_ASINH * np.arcsinh(min(max(ratio, -LARGEST), LARGEST))
    shape[int(place)] += weight * (1 - place % 1)
    shape[int(place) + 1] += weight * (place % 1)


@compiled
def _read_shape(shape: Array, quantiles: Array) -> None:
    k, below, total = 0, 0.0, 0.0
    for j in range(len(shape)):
        total += shape[j]
    for j in range(len(LEVELS)):
        level = LEVELS[j]
        while below + shape[k] < level * total:
            k, below = k + 1, below + shape[k]
        quantiles[j] = EDGES[k] + (level * total - below) / shape[k] * (EDGES[k + 1] - EDGES[k])
