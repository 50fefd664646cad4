"""ARIMA, from statsmodels or pmdarima, by one pass of the Kalman filter."""

from operator import attrgetter

import numpy as np

from ....common.arrays import Array
from ..classes import sktime_name
from .base import Exogenous, Replay

RESULTS = {  # where each keeps statsmodels' result
    "SARIMAX": "_fitted_forecaster",
    "StatsModelsARIMA": "_fitted_forecaster",
    "ARIMA": "_forecaster.arima_res_",
    "AutoARIMA": "_forecaster.model_.arima_res_",
}


class Arima(Replay):
    models = tuple(RESULTS)
    takes_nan = True

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        fit = attrgetter(RESULTS[sktime_name(self.model)])(self.model)
        exog = X and np.pad(X.past.to_numpy(float), ((0, horizon), (0, 0)))
        longer, params = fit.model.clone(np.r_[y, np.full(horizon, np.nan)], exog), fit.params
        run = longer.filter(np.asarray(params), return_ssm=True)
        state, rows = run.predicted_state[:, cutoffs + 1], cutoffs[:, None] + np.arange(horizon) + 1
        forecasts = np.empty(rows.shape)
        for h, row in enumerate(rows.T):
            forecasts[:, h] = run.design[0, :, 0] @ state + _at(run.obs_intercept, row)[0]
            state = run.transition[..., 0] @ state + _at(run.state_intercept, row)
        if X and exog is not None:  # the intercept holds the effect of `exog`, after any trend's
            first = longer.param_names.index(longer.exog_names[-exog.shape[1]])
            slopes = np.asarray(params)[first : first + exog.shape[1]]
            forecasts += (X.future.to_numpy(float).reshape(*rows.shape, -1) - exog[rows]) @ slopes
        return forecasts


def _at(intercept: Array, rows: Array) -> Array:
    return intercept[:, rows] if intercept.shape[1] > 1 else intercept
