"""Calls to the wrapped forecaster, made so as to avoid its traps."""

import warnings
from contextlib import suppress
from copy import deepcopy
from datetime import timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.difference import Differencer

from ..common.arrays import HUGE, Array
from ..engine.events import SPREAD_COVERAGE
from .data import Data

CUSTOM_CALENDARS = (pd.offsets.CustomBusinessDay, pd.offsets.BusinessHour)


class Wrapped(NamedTuple):
    """An unfitted forecaster and how to run it. It is always asked for the steps 1 to H."""

    forecaster: BaseForecaster
    horizon: int
    max_train_size: int | None
    scaled: bool

    def fit(self, data: Data, origin: int) -> BaseForecaster:
        first = max(origin + 1 - (self.max_train_size or origin + 1), 0)
        y, X = map(_simplified, data.past(first, origin))
        return self.forecaster.clone().fit(_target(y), X=X, fh=self._steps())

    def advance(self, model: BaseForecaster, data: Data, origin: int) -> BaseForecaster:
        """Return a copy of `model` that has seen row `origin`, with its parameters unchanged."""
        parts = self.forecaster.get_params().values()
        if any(isinstance(part, Differencer) for part in parts):
            warnings.warn(
                "sktime's Differencer ignores update, so between refits the forecast loses the "
                "level of the series. Use refit_every=1 and update_params=True.",
                stacklevel=1,
            )
        y, X = (_simplified(frame, model) for frame in data.past(origin, origin))
        if y.isna().any(axis=None):  # few models, and no Imputer, can take a lone NaN
            expected = self.predict(model, data.future_X(origin - 1, self.horizon, peek=False))
            y = y.where(y.notna(), expected[:1])
        return deepcopy(model).update(_target(y), X=X, update_params=False)

    def predict(self, model: BaseForecaster, X: pd.DataFrame | None) -> Array:
        """Return the forecast (H, d), by position, since a model's labels can be wrong."""
        forecast = model.predict(fh=self._steps(), X=_simplified(X, model))
        forecast = forecast.to_numpy(dtype=float).reshape(self.horizon, -1)
        return np.where(np.abs(forecast) <= HUGE, forecast, np.nan)

    def predict_from_cutoff(self, model: BaseForecaster, data: Data, steps: Array) -> Array:
        """As `predict`, for a user who wants `steps` and whose future X is in `data`."""
        model = deepcopy(model)  # sktime's predict stores the horizon
        X = data.future_X(len(data.y) - 1, self.horizon, peek=True)
        forecast = self.predict(model, X)
        if X is None or data.X is None:
            return forecast
        lacking = X.index[steps - 1].difference(data.X.index)
        if lacking.empty:
            return forecast
        with suppress(Exception):  # some models use only past X, or forecast it themselves
            if np.allclose(self.predict(model, None), forecast, rtol=1e-9, atol=0):
                return forecast
        raise ValueError(
            f"The wrapped forecaster needs X for the dates to predict; {len(lacking)} are missing, "
            f"the first at {lacking[0]}. Pass them as X."
        )

    def spread(self, model: BaseForecaster, X: pd.DataFrame | None) -> Array:
        """Return the scale (H,) of the scores: half the model's own interval, or ones."""
        if not self.scaled:
            return np.ones(self.horizon)
        bounds = model.predict_interval(self._steps(), _simplified(X, model), SPREAD_COVERAGE)
        spread = np.abs(np.diff(bounds.to_numpy(dtype=float), axis=1)[:, 0]) / 2
        return np.where((spread >= 1 / HUGE) & (spread <= HUGE), spread, np.nan)

    def _steps(self) -> Array:
        return np.arange(1, self.horizon + 1)


def _target(y: pd.DataFrame) -> pd.Series | pd.DataFrame:
    return y.iloc[:, 0] if y.shape[1] == 1 else y


def _simplified(frame: pd.DataFrame | None, model: BaseForecaster | None = None) -> Any:
    """Relabel the indexes on which sktime's models fail, or silently forecast the wrong step.

    Without `model`, the rows are for `fit`. With it, they follow its cutoff.
    """
    if frame is None:
        return None
    index, freq = frame.index, getattr(frame.index, "freq", None)
    if getattr(index, "step", 1) != 1 or isinstance(freq, CUSTOM_CALENDARS):
        first = 0 if model is None else model.cutoff[0] + 1
        return frame.set_axis(pd.RangeIndex(first, first + len(frame)))
    if isinstance(freq, pd.offsets.Tick) and getattr(index, "tz", None):
        # A clock that never changes, set to local time at the end of the training data.
        return frame.tz_convert(
            timezone(index[-1].utcoffset()) if model is None else model.cutoff.tz
        )
    return frame
