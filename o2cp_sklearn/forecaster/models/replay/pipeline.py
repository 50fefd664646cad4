"""Pipelines whose transformers need no later row, once their parameters are held."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import MinMaxScaler, PowerTransformer, RobustScaler, StandardScaler

from ....common.arrays import Array
from ...frames import Instance
from ..classes import selected, sktime_name
from .base import Exogenous, Replay, family_of, fitted_on
from .hierarchy import acts_across_series
from .imputing import imputed_runs
from .options import NotReplayableError, check_options

SCALERS = (MinMaxScaler, PowerTransformer, RobustScaler, StandardScaler)


class Transform:
    """A fitted transformer. This one changes nothing."""

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def forward(self, y: Array, cutoffs: Array) -> Array:
        return y

    def backward(self, forecasts: Array, y: Array, cutoffs: Array) -> Array:
        """Undo `forward` on forecasts (cutoffs, H); `y` is what `forward` was given."""
        return forecasts


class Pointwise(Transform):
    def forward(self, y: Array, cutoffs: Array) -> Array:
        return np.ravel(self.transformer.transform(y[:, None]))

    def backward(self, forecasts: Array, y: Array, cutoffs: Array) -> Array:
        values = self.transformer.inverse_transform(forecasts.reshape(-1, 1))
        return np.reshape(values, forecasts.shape)


class Power(Pointwise):
    """With `offset="auto"` it shifts by the least value that it is given, if that is negative."""

    def forward(self, y: Array, cutoffs: Array) -> Array:
        return super().forward(self._checked(y), cutoffs)

    def backward(self, forecasts: Array, y: Array, cutoffs: Array) -> Array:
        return super().backward(self._checked(forecasts), y, cutoffs)

    def _checked(self, values: Array) -> Array:
        if self.transformer.offset == "auto" and (values < 0).any():
            raise NotReplayableError("a power transform with offset='auto' met negative values")
        return values


class Seasons(Transform):
    """Takes out a term that depends on the row's number alone."""

    def forward(self, y: Array, cutoffs: Array) -> Array:
        terms = self.terms(len(y), cutoffs[0] + 1)
        return y / terms if self.transformer.model == "multiplicative" else y - terms

    def backward(self, forecasts: Array, y: Array, cutoffs: Array) -> Array:
        steps = np.arange(1, forecasts.shape[1] + 1)
        terms = self.terms(len(y) + len(steps), cutoffs[0] + 1)[cutoffs[:, None] + steps]
        return (
            forecasts * terms if self.transformer.model == "multiplicative" else forecasts + terms
        )

    def terms(self, length: int, trained: int) -> Array:
        return np.resize(self.transformer.seasonal_.to_numpy(), length)


class Trend(Seasons):
    def terms(self, length: int, trained: int) -> Array:
        trend = self.transformer.forecaster_
        return np.ravel(deepcopy(trend).predict(np.arange(1, length + 1) - trained))


class Differences(Transform):
    def forward(self, y: Array, cutoffs: Array) -> Array:
        return self._stages(y)[-1][self._dropped() :]

    def backward(self, forecasts: Array, y: Array, cutoffs: Array) -> Array:
        lags, stages = np.ravel(self.transformer.lags), self._stages(y)
        for lag, stage in zip(lags[::-1], stages[-2::-1], strict=True):
            padded = np.r_[np.full(lag, np.nan), stage]  # a short series has no forecast
            path = np.c_[padded[cutoffs[:, None] + np.arange(1, lag + 1)], forecasts]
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


STEPS = {
    **dict.fromkeys(("Id", "Imputer"), Transform),
    "Deseasonalizer": Seasons,
    "Detrender": Trend,
    "Differencer": Differences,
    **dict.fromkeys(("LogTransformer", "BoxCoxTransformer", "TabularToSeriesAdaptor"), Pointwise),
    **dict.fromkeys(("ExponentTransformer", "SqrtTransformer"), Power),
}
TRENDS = ("PolynomialTrendForecaster", "TrendForecaster")


class Pipeline(Replay):
    """Steps that act across series are left out here. `hierarchy.py` runs them around it."""

    models = ("TransformedTargetForecaster",)
    shared = True  # as far as its parts are

    def __init__(self, model: Any, longest: int | None = None, instance: Instance = ()) -> None:
        super().__init__(model, longest, instance)
        self.inner = self.of_part(model.forecaster_)
        own = [fitted_on(instance, each) for each in _of_one_series(model.transformers_pre_)]
        self.steps = [STEPS[sktime_name(each)](each) for each in own]
        self.takes_nan = "Imputer" in map(sktime_name, own)

    @classmethod
    def check(cls, model: Any) -> None:
        if _of_one_series(model.transformers_post_):
            raise NotReplayableError("the pipeline has a transformer after its forecaster")
        family_of(model.forecaster_)
        for transformer in _of_one_series(model.transformers_pre_):
            check_options(transformer)
            name, inner = sktime_name(transformer), transformer.get_params(deep=False)
            trend = inner["forecaster"] if name == "Detrender" else None
            if trend is not None and sktime_name(trend) not in TRENDS:
                raise NotReplayableError(f"there is no replay for a trend by {trend!r}")
            if "transformer" in inner and type(inner["transformer"]) not in SCALERS:
                raise NotReplayableError(f"there is no replay for {inner['transformer']!r}")

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        return self._through(self.steps, y, cutoffs, horizon, X)

    def _through(
        self, steps: list[Transform], y: Array, cutoffs: Array, horizon: int, X: Exogenous | None
    ) -> Array:
        """Apply the first step, forecast through the others, and undo it."""
        if not steps:
            return self.inner.forecasts(y, cutoffs, horizon, X)
        step, *others = steps
        if sktime_name(step.transformer) == "Imputer" and np.isnan(y).any():
            forecasts = np.empty((len(cutoffs), horizon))
            for filled, rows in imputed_runs(step.transformer, y, cutoffs):
                own_X = X and X.of_cutoffs(rows, horizon, len(filled))
                # The first of the rows only tells where the training ended.
                own = self._through(others, filled, cutoffs[rows], horizon, own_X)
                forecasts[rows[1:]] = own[1:]
            return forecasts
        transformed = step.forward(y, cutoffs)
        dropped = len(y) - len(transformed)
        X = X and X._replace(past=X.past.iloc[dropped:])
        forecasts = self._through(others, transformed, cutoffs - dropped, horizon, X)
        return step.backward(forecasts, y, cutoffs)


def _of_one_series(steps: list[tuple[str, Any]]) -> list[Any]:
    return [selected(step) for _, step in steps if not acts_across_series(step)]
