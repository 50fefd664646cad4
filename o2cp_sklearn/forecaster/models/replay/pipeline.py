"""Pipelines whose transformers need no later row, once their parameters are held."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import MinMaxScaler, PowerTransformer, RobustScaler, StandardScaler
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster, TrendForecaster
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.boxcox import BoxCoxTransformer, LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import ExponentTransformer, SqrtTransformer
from sktime.transformations.impute import Imputer

from ....common.arrays import Array
from .base import Exogenous, Replay, replay_of

SCALERS = (MinMaxScaler, PowerTransformer, RobustScaler, StandardScaler)


class Step:
    """A fitted transformer. This one changes nothing, like an imputer with nothing to fill."""

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def forward(self, y: Array, origins: Array) -> Array:
        return y

    def backward(self, forecasts: Array, y: Array, origins: Array) -> Array:
        """Undo `forward` on forecasts (origins, H); `y` is what `forward` was given."""
        return forecasts


class Pointwise(Step):
    def forward(self, y: Array, origins: Array) -> Array:
        return np.ravel(self.transformer.transform(y[:, None]))

    def backward(self, forecasts: Array, y: Array, origins: Array) -> Array:
        values = self.transformer.inverse_transform(forecasts.reshape(-1, 1))
        return np.reshape(values, forecasts.shape)


class Seasons(Step):
    """Takes out a term that depends on the row's number alone."""

    def forward(self, y: Array, origins: Array) -> Array:
        terms = self.terms(len(y), origins[0] + 1)
        return y / terms if self.transformer.model == "multiplicative" else y - terms

    def backward(self, forecasts: Array, y: Array, origins: Array) -> Array:
        steps = np.arange(1, forecasts.shape[1] + 1)
        terms = self.terms(len(y) + len(steps), origins[0] + 1)[origins[:, None] + steps]
        return (
            forecasts * terms if self.transformer.model == "multiplicative" else forecasts + terms
        )

    def terms(self, length: int, trained: int) -> Array:
        return np.resize(self.transformer.seasonal_.to_numpy(), length)


class Trend(Seasons):
    def terms(self, length: int, trained: int) -> Array:
        trend = self.transformer.forecaster_
        if type(trend) not in (PolynomialTrendForecaster, TrendForecaster):
            raise NotImplementedError
        return np.ravel(deepcopy(trend).predict(np.arange(1, length + 1) - trained))


class Differences(Step):
    def forward(self, y: Array, origins: Array) -> Array:
        return self._stages(y)[-1][self._dropped() :]

    def backward(self, forecasts: Array, y: Array, origins: Array) -> Array:
        lags, stages = np.ravel(self.transformer.lags), self._stages(y)
        for lag, stage in zip(lags[::-1], stages[-2::-1], strict=True):
            padded = np.r_[np.full(lag, np.nan), stage]  # a short series has no forecast
            path = np.c_[padded[origins[:, None] + np.arange(1, lag + 1)], forecasts]
            for h in range(lag, path.shape[1]):
                path[:, h] += path[:, h - lag]
            forecasts = path[:, lag:]
        return forecasts

    def _stages(self, y: Array) -> list[Array]:
        stages = [y]
        for lag in np.ravel(self.transformer.lags):
            stages.append(pd.Series(stages[-1]).diff(lag).to_numpy(copy=True))
        if self.transformer.na_handling == "fill_zero":
            stages[-1][: np.sum(self.transformer.lags)] = 0
        return stages

    def _dropped(self) -> int:
        return int(np.sum(self.transformer.lags)) * (self.transformer.na_handling == "drop_na")


STEPS = {Imputer: Step, Deseasonalizer: Seasons, Detrender: Trend, Differencer: Differences}
STEPS |= dict.fromkeys(
    (LogTransformer, BoxCoxTransformer, ExponentTransformer, SqrtTransformer), Pointwise
)


class Pipeline(Replay):
    models = (TransformedTargetForecaster,)

    def __init__(self, model: Any) -> None:
        self.inner = None if model.transformers_post_ else replay_of(model.forecaster_)
        self.steps = [_step(transformer) for _, transformer in model.transformers_pre_]
        self.shared = bool(self.inner and self.inner.shared)

    def forecasts(
        self, y: Array, origins: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        steps = [step for step in self.steps if step]
        if self.inner is None or len(steps) < len(self.steps):
            raise NotImplementedError
        stages = [y]
        for step in steps:
            stages.append(step.forward(stages[-1], origins - len(y) + len(stages[-1])))
        dropped = len(y) - len(stages[-1])
        X = X and X._replace(past=X.past.iloc[dropped:])
        forecasts = self.inner.forecasts(stages[-1], origins - dropped, horizon, X)
        for step, stage in zip(steps[::-1], stages[-2::-1], strict=True):
            forecasts = step.backward(forecasts, stage, origins - len(y) + len(stage))
        return forecasts


def _step(transformer: Any) -> Step | None:
    if type(transformer) is TabularToSeriesAdaptor and type(transformer.transformer) in SCALERS:
        return Pointwise(transformer)
    if type(transformer) is Imputer and transformer.missing_values is not None:
        return None
    return STEPS[type(transformer)](transformer) if type(transformer) in STEPS else None
