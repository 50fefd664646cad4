"""Exponential smoothing in its three forms: ETS, Holt-Winters and Theta."""

from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import boxcox, inv_boxcox

from ....common.arrays import Array
from .base import Exogenous, Replay
from .pipeline import Seasons

# sktime keeps statsmodels' result in a private attribute, and offers no other way to all of it.
RESULT = "_fitted_forecaster"


class ETS(Replay):
    models = ("AutoETS",)

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        fit = getattr(self.model, RESULT)
        form = {
            name: getattr(fit.model, name)
            for name in ("error", "trend", "damped_trend", "seasonal")
        }
        start = {"initial_level": fit.initial_level}
        start |= {"initial_trend": fit.initial_trend} if fit.trend else {}
        start |= {"initial_seasonal": fit.initial_seasonal} if fit.seasonal else {}
        sp = fit.seasonal_periods if fit.seasonal else None
        longer = type(fit.model)(
            y, **form, seasonal_periods=sp, initialization_method="known", **start
        )
        rates = dict(zip(fit.param_names, np.asarray(fit.params), strict=True))
        states = longer.smooth([rates[name] for name in longer.param_names], return_raw=True)[1]
        level, trend, season = states[:, 0], states[:, int(bool(fit.trend))], states[:, -1]
        damping = fit.damping_trend if fit.damped_trend else 1.0
        return _extended(fit.model, level, trend, season, damping, cutoffs, horizon)


class HoltWinters(Replay):
    models = ("ExponentialSmoothing",)

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        fit = getattr(self.model, RESULT)
        form, params = fit.model, fit.params
        power = params["lamda"] if params["use_boxcox"] else None
        longer = type(form)(
            y if power is None else boxcox(y, power),
            trend=form.trend,
            damped_trend=form.damped_trend,
            seasonal=form.seasonal,
            seasonal_periods=form.seasonal_periods or None,
            initialization_method="known",
            initial_level=params["initial_level"],
            initial_trend=params["initial_trend"] if form.trend else None,
            initial_seasonal=params["initial_seasons"] if form.seasonal else None,
        )
        names = ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")
        rates = {n: params[n] for n in names if params[n] is not None and np.isfinite(params[n])}
        run, damping = longer.fit(**rates, optimized=False), rates.get("damping_trend", 1.0)
        # statsmodels forecasts a whole season ahead from the seasonal term before the latest.
        forecast = _extended(
            form, run.level, run.trend, run.season, damping, cutoffs, horizon, lag=1
        )
        return forecast if power is None else inv_boxcox(forecast, power)


class Theta(Replay):
    models = ("ThetaForecaster",)

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        params, adjuster = getattr(self.model, RESULT).params, self.model.deseasonalizer_
        rate, seasons = params["smoothing_level"], adjuster and Seasons(adjuster)
        adjusted = seasons.forward(y, cutoffs) if seasons else y
        level = lfilter([rate], [1, rate - 1], adjusted, zi=[(1 - rate) * params["initial_level"]])[
            0
        ]
        lead = 0 * cutoffs if np.isclose(rate, 0) else (1 - (1 - rate) ** (cutoffs + 1)) / rate
        forecast = level[cutoffs, None] + self.model.trend_ * (
            np.arange(1, horizon + 1) + lead[:, None]
        )
        return seasons.backward(forecast, y, cutoffs) if seasons else forecast


def _extended(
    form: Any,
    level: Array,
    trend: Array,
    season: Array,
    damping: float,
    cutoffs: Array,
    horizon: int,
    lag: int = 0,
) -> Array:
    """Carry the states at `cutoffs` forwards."""
    now, steps = cutoffs[:, None], np.arange(1, horizon + 1)
    forecast, reach = level[now] + 0 * steps, np.cumsum(damping**steps)
    if form.trend:
        forecast = (
            forecast * trend[now] ** reach if form.trend == "mul" else forecast + reach * trend[now]
        )
    if form.seasonal:
        sp = form.seasonal_periods
        term = season[now + (steps - 1 + lag) % sp + 1 - lag - sp]
        forecast = forecast * term if form.seasonal == "mul" else forecast + term
    return forecast
