"""Other libraries, driven on given forecasts. Each gets an outcome as soon as it is known."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from mapie.regression import TimeSeriesRegressor
from sklearn.linear_model import LinearRegression
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.conformal import ConformalIntervals

from o2cp_sklearn.common.arrays import Array

from .series import COVERAGE, Bounds, Problem

MAPIE_GAMMA = 0.01
SKTIME_ROWS, SKTIME_FITS = 300, 8


def conformalforecast(problem: Problem, method: Any) -> Bounds:
    """Its steps are independent, so a row can hold all the forecasts that aim at one outcome."""
    forecasts, y, first = problem.forecasts, problem.y, problem.scored.start
    due = pd.DataFrame({h: pd.Series(f).shift(h + 1) for h, f in enumerate(forecasts.T)}).to_numpy()
    outcomes = np.broadcast_to(y[:, None], due.shape)
    known = slice(int(np.isnan(due).any(axis=1).argmin()), first)
    fitted = method.fit(due[None, known], outcomes[None, known])
    bounds = np.full((*forecasts.shape, 2), np.nan)
    for t in problem.scored:
        fitted.update(due[None, t : t + 1], outcomes[None, t : t + 1])
        bounds[t] = fitted.interval(forecasts[None, t : t + 1])[0, 0]
    return bounds[..., 0], bounds[..., 1]


def mapie_aci(problem: Problem) -> Bounds:
    """One model per step. It is slow, so only the first and the last step are run."""
    forecasts, truth, first = problem.forecasts, problem.truth, problem.scored.start
    identity = LinearRegression().fit([[0.0], [1.0]], [0.0, 1.0])
    identity.coef_, identity.intercept_ = np.ones(1), 0.0  # exactly, so that ties stay ties
    bounds = np.full((*forecasts.shape, 2), np.nan)
    for h in {0, forecasts.shape[1] - 1}:
        X, y = forecasts[:, h, None], truth[:, h]
        known = slice(int(np.isnan(X).argmin()), first - h - 1)
        model = TimeSeriesRegressor(identity, method="aci", cv="prefit").fit(X[known], y[known])
        for t in problem.scored:
            due = X[t - h - 1 : t - h], y[t - h - 1 : t - h]
            model.adapt_conformal_inference(*due, gamma=MAPIE_GAMMA)
            model.update(*due)
            _, ends = model.predict(
                X[t : t + 1], confidence_level=COVERAGE, allow_infinite_bounds=True
            )
            bounds[t, h] = ends[0, :, 0]
    return bounds[..., 0], bounds[..., 1]


class Replay(BaseForecaster):
    """Gives the stored forecasts of the row at its cutoff."""

    _tags: ClassVar[dict[str, Any]] = {"requires-fh-in-fit": False}

    def __init__(self, forecasts: Array) -> None:
        self.forecasts = forecasts
        super().__init__()

    def _fit(self, y: pd.Series, X: None, fh: Any) -> Self:
        return self

    def _predict(self, fh: Any, X: None) -> pd.Series:
        stored = pd.Series(self.forecasts[self.cutoff[0]])
        stored.index += self.cutoff[0] + 1
        return stored.reindex(fh.to_absolute_index(self.cutoff))


def sktime_intervals(problem: Problem) -> Bounds:
    """Its one-row update does not recalibrate and its fit is slow: it is refitted a few times."""
    forecasts, y = problem.forecasts, pd.Series(problem.y)
    radius, first = np.full(forecasts.shape, np.nan), int(np.isnan(forecasts[:, 0]).argmin())
    for cutoffs in np.array_split(problem.scored, SKTIME_FITS):
        history = y[max(cutoffs[0] + 1 - SKTIME_ROWS, first) : cutoffs[0] + 1]
        model = ConformalIntervals(Replay(problem.ahead), method="conformal", initial_window=1)
        model.fit(history, fh=range(1, forecasts.shape[1] + 1))
        radius[cutoffs] = np.diff(model.predict_interval(coverage=COVERAGE).to_numpy(float)).T / 2
    return forecasts - radius, forecasts + radius
