"""Regressions on a window of lags, local or global, asked about all origins at once."""

from typing import Any

import numpy as np
from sktime.forecasting.compose import (
    DirectTabularRegressionForecaster,
    DirRecTabularRegressionForecaster,
    MultioutputTabularRegressionForecaster,
    RecursiveTabularRegressionForecaster,
)

from ....common.arrays import Array
from .base import Replay


class Reduction(Replay):
    models = (
        RecursiveTabularRegressionForecaster,
        DirectTabularRegressionForecaster,
        DirRecTabularRegressionForecaster,
        MultioutputTabularRegressionForecaster,
    )
    shared = True

    def forecasts(self, y: Array, origins: Array, horizon: int) -> Array:
        model, length = self.model, self.model.window_length_
        lags = np.r_[np.full(length, np.nan), y][origins[:, None] + np.arange(1, length + 1)]
        whole, forecasts = ~np.isnan(lags).any(axis=1), np.full((len(origins), horizon), np.nan)
        lags = lags[whole]
        if isinstance(model, MultioutputTabularRegressionForecaster):
            forecasts[whole] = self._predict(model.estimator_, lags)
            return forecasts
        for h in range(horizon):
            recursive = isinstance(model, RecursiveTabularRegressionForecaster)
            step = self._predict(model.estimator_ if recursive else model.estimators_[h], lags)
            forecasts[whole, h] = step[:, 0]
            if not isinstance(model, DirectTabularRegressionForecaster):
                lags = np.c_[lags[:, int(recursive) :], step]
        return forecasts

    def _predict(self, regressor: Any, lags: Array) -> Array:
        newest_first = self.model.pooling == "global"
        return np.reshape(
            regressor.predict(lags[:, ::-1] if newest_first else lags), (len(lags), -1)
        )
