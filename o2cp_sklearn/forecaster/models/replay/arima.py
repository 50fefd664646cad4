"""ARIMA, from statsmodels or pmdarima, by one pass of the Kalman filter."""

from operator import attrgetter

import numpy as np
from sktime.forecasting.arima import ARIMA, AutoARIMA, StatsModelsARIMA
from sktime.forecasting.sarimax import SARIMAX

from ....common.arrays import Array
from .base import Replay

RESULTS = {  # where each keeps statsmodels' result
    SARIMAX: "_fitted_forecaster",
    StatsModelsARIMA: "_fitted_forecaster",
    ARIMA: "_forecaster.arima_res_",
    AutoARIMA: "_forecaster.model_.arima_res_",
}


class Arima(Replay):
    models = tuple(RESULTS)
    takes_nan = True

    def forecasts(self, y: Array, origins: Array, horizon: int) -> Array:
        fit = attrgetter(RESULTS[type(self.model)])(self.model)
        longer = fit.model.clone(np.r_[y, np.full(horizon, np.nan)])
        run = longer.filter(np.asarray(fit.params), return_ssm=True)
        state, forecasts = run.predicted_state[:, origins + 1], []
        for row in origins + np.arange(1, horizon + 1)[:, None]:
            forecasts.append(run.design[0, :, 0] @ state + _at(run.obs_intercept, row)[0])
            state = run.transition[..., 0] @ state + _at(run.state_intercept, row)
        return np.array(forecasts).T


def _at(intercept: Array, rows: Array) -> Array:
    return intercept[:, rows] if intercept.shape[1] > 1 else intercept
