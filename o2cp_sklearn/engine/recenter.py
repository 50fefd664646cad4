"""An online correction of the forecast from its recent errors."""

import numpy as np

from ..buffers.delay import DelayLine
from ..buffers.history import Origin
from ..buffers.running import MovingAverage, OnlineRidge
from ..buffers.stateful import Stateful
from ..common.arrays import Array

RATES = (1.0, 0.2, 0.02)
N_FEATURES = 2 * len(RATES) + 4


class Recentring(Stateful):
    """A ridge regression of the error for each step and dimension, trusted as far as it helps."""

    saved = ("errors", "seasonal", "miss_size", "regression", "trust", "pending")

    def __init__(self, horizon: int, dimensions: int, sp: int) -> None:
        columns = horizon * dimensions
        self.columns, self.dimensions = np.arange(columns), dimensions
        self.errors = MovingAverage(RATES, columns)
        self.seasonal = MovingAverage([0.1] * sp, columns)
        self.miss_size = MovingAverage([0.05], columns)
        self.regression = OnlineRidge(
            np.zeros(N_FEATURES), columns, strength=2.0, forgetting=0.998, lowest=-np.inf
        )
        self.trust = OnlineRidge(np.zeros(1), columns, strength=2.0, forgetting=0.998, lowest=0.0)
        self.pending = DelayLine(self.columns // dimensions + 1, N_FEATURES + 1)

    def learn(self, due: Array, error: Array, phase: int) -> None:
        """Take what came out of `pending`, and the errors (H, d) of the uncorrected forecasts."""
        error = error.reshape(-1)
        features, predicted = due[:-1], due[-1:]
        miss = np.abs(error - predicted[0])
        self.miss_size.add(miss)
        # Huber's weights, so that neither a spike nor a volatile spell takes over the fit.
        weight = 1 / np.maximum(miss, 0.5 * self.miss_size.mean[0])
        self.regression.learn(features, error, weight)
        self.trust.learn(predicted, error, weight)
        self.errors.add(error)
        self.seasonal.add(error, phase)

    def correction(self, origin: Origin) -> Array:
        """Return what to add to the forecast, (H, d)."""
        one_step = self.errors.mean[:, self.columns % self.dimensions]
        seasonal = self.seasonal.mean[origin.target_phases.repeat(self.dimensions), self.columns]
        features = np.array([*self.errors.mean, *one_step, seasonal, *origin.gaps.reshape(3, -1)])
        features[np.isnan(features)] = 0
        predicted = self.regression.predict(features)
        self.pending.push(np.vstack([features, predicted]))
        trusted = np.minimum(self.trust.coefficients[:, 0], 1) * predicted
        # A fit from calm times can multiply a spike: go no further than the data give cause to.
        limit = np.abs(features[-3:]).max(axis=0) + np.abs(features[1])
        return np.clip(trusted, -limit, limit).reshape(origin.forecast.shape)

    def new_sequence(self) -> None:
        self.pending.clear()
        self.errors.clear()
