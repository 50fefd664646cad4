"""Regressions on a window of lags, local or global, asked about all cutoffs at once."""

from typing import Any

import numpy as np

from ....common.arrays import Array
from ..classes import sktime_name
from .base import Exogenous, Replay


class Reduction(Replay):
    models = (
        "RecursiveTabularRegressionForecaster",
        "DirectTabularRegressionForecaster",
        "DirRecTabularRegressionForecaster",
        "MultioutputTabularRegressionForecaster",
    )
    shared = True

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        length = self.model.window_length_
        # For each cutoff, y and then each column of X: over the window, and then the horizon.
        past = y[:, None] if X is None else np.c_[y, X.past.to_numpy(float)]
        paths = np.full((len(cutoffs), past.shape[1], length + horizon), np.nan)
        padded = np.r_[np.full((length, past.shape[1]), np.nan), past]
        paths[..., :length] = padded[cutoffs[:, None] + np.arange(1, length + 1)].swapaxes(1, 2)
        if X:
            future = X.future.to_numpy(float).reshape(len(cutoffs), horizon, -1)
            paths[:, 1:, length:] = future.swapaxes(1, 2)
        whole = ~np.isnan(paths[:, 0, :length]).any(axis=1)
        if whole.any():
            paths[whole] = self._extended(paths[whole], length)
        return paths[:, 0, length:]

    def _extended(self, paths: Array, length: int) -> Array:
        model, strategy = self.model, sktime_name(self.model).partition("Tabular")[0]
        if strategy == "Multioutput":
            paths[:, 0, length:] = self._predict(model.estimator_, paths, 0, length)
            return paths
        for h in range(paths.shape[2] - length):
            if strategy == "Recursive":
                step = self._predict(model.estimator_, paths, h, h + length)
            else:
                grows = strategy == "DirRec"
                step = self._predict(model.estimators_[h], paths, 0, length + h * grows)
            paths[:, 0, length + h] = step[:, 0]
        return paths

    def _predict(self, regressor: Any, paths: Array, first: int, stop: int) -> Array:
        """A global model takes y newest first, and only the X of the row that follows."""
        if self.model.pooling == "global":
            inputs = np.c_[paths[:, 0, first:stop][:, ::-1], paths[:, 1:, stop]]
        else:
            inputs = paths[..., first:stop].reshape(len(paths), -1)
        return np.reshape(regressor.predict(inputs), (len(paths), -1))
