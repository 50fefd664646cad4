"""Estimates that follow a stream in constant memory."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array, compiled
from .stateful import Stateful


class MovingAverage(Stateful):
    """Exponential averages of a vector, one row of `mean` per rate.

    Each is a plain mean until 1 / rate values are in. NaN is skipped, and is the mean of nothing.
    """

    saved = ("mean", "count")

    def __init__(self, rates: Sequence[float], columns: int) -> None:
        self.rates = np.array(rates, dtype=float)
        self.mean = np.full((len(rates), columns), np.nan)
        self.count = np.zeros((len(rates), columns))

    def add(self, values: Array, row: int | None = None) -> None:
        """Add `values` to every row, or to one, such as a phase of the season."""
        first, last = (0, len(self.rates)) if row is None else (row, row + 1)
        _average(self.mean, self.count, self.rates, first, last, values)

    def clear(self) -> None:
        self.mean[:], self.count[:] = np.nan, 0


class OnlineRidge(Stateful):
    """Weighted ridge regression with forgetting, shrunk towards `prior`.

    The prior counts as `strength` typical observations, whatever the features' units. Features
    come as (p, columns). With `groups=1` all columns share one fit; else each has its own.
    """

    saved = ("gram", "moment", "count", "coefficients")

    def __init__(
        self, prior: Array, groups: int, *, strength: float, forgetting: float, lowest: float
    ) -> None:
        self.prior, self.strength, self.forgetting = prior, strength, forgetting
        self.lowest = lowest
        self.gram = np.zeros((groups, len(prior), len(prior)))
        self.moment = np.zeros((groups, len(prior)))
        self.count = np.zeros(groups)
        self.coefficients = np.tile(prior, (groups, 1))

    def learn(self, features: Array, target: Array, weight: Array) -> None:
        """Take one observation per column, but none where `target` or `weight` is not finite."""
        _accumulate(self.gram, self.moment, self.count, self.forgetting, features, target, weight)
        _sweep(
            self.gram,
            self.moment,
            self.count,
            self.prior,
            self.strength,
            self.lowest,
            self.coefficients,
        )

    def predict(self, features: Array) -> Array:
        if len(self.coefficients) == 1:
            return self.coefficients[0].dot(features)
        return np.einsum("cp,pc->c", self.coefficients, features)


@compiled
def _average(mean: Array, count: Array, rates: Array, first: int, last: int, values: Array) -> None:
    for r in range(first, last):
        for c in range(len(values)):
            if not np.isnan(values[c]):
                count[r, c] += 1
                if count[r, c] == 1:
                    mean[r, c] = values[c]
                else:
                    mean[r, c] += max(rates[r], 1 / count[r, c]) * (values[c] - mean[r, c])


@compiled
def _accumulate(
    gram: Array, moment: Array, count: Array, keep: float, x: Array, target: Array, weight: Array
) -> None:
    groups, p = moment.shape
    share = groups / len(target)
    keep = 1 - share * (1 - keep)
    for c in range(len(target)):
        if np.isfinite(target[c] * weight[c]):
            g = c % groups
            count[g] = keep * count[g] + share
            for i in range(p):
                weighted = share * weight[c] * x[i, c]
                moment[g, i] = keep * moment[g, i] + weighted * target[c]
                for j in range(p):
                    gram[g, i, j] = keep * gram[g, i, j] + weighted * x[j, c]


@compiled
def _sweep(
    gram: Array, moment: Array, count: Array, prior: Array, strength: float, lowest: float, w: Array
) -> None:
    # The solution moves slowly, so one Gauss-Seidel sweep per observation keeps up with it.
    for g in range(len(w)):
        for i in range(len(prior)):
            if gram[g, i, i] > 0:
                ridge = strength * gram[g, i, i] / count[g]
                slope = moment[g, i] + ridge * (prior[i] - w[g, i])
                for j in range(len(prior)):
                    slope -= gram[g, i, j] * w[g, j]
                w[g, i] = max(lowest, w[g, i] + slope / (gram[g, i, i] + ridge))
