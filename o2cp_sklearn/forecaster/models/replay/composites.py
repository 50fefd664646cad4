"""Composites around models that can be replayed: ensembles, reconcilers, and transformers of X."""

from typing import Any

import numpy as np
import pandas as pd

from ....common.arrays import Array
from ....common.rows import groups
from ...frames import Instance, stacked
from ..classes import selected, sktime_name
from ..inputs import following
from .base import Exogenous, Replay, family_of, fitted_on
from .options import NotReplayableError, check_options

# Transformers of X that make each row from that row and its date alone.
BY_ROW = (
    *("Id", "ColumnSelect", "LogTransformer", "BoxCoxTransformer", "TabularToSeriesAdaptor"),
    *("DateTimeFeatures", "FourierFeatures", "HolidayFeatures", "Imputer"),
)
FILL_WITH_A_CONSTANT = ("mean", "median", "constant")


class Ensemble(Replay):
    models = ("EnsembleForecaster", "AutoEnsembleForecaster")
    shared = True  # as far as its members are

    def __init__(self, model: Any, longest: int | None = None, instance: Instance = ()) -> None:
        super().__init__(model, longest, instance)
        self.members = [self.of_part(member) for _, member in model.forecasters_]
        self.takes_nan = all(member.takes_nan for member in self.members)

    @classmethod
    def check(cls, model: Any) -> None:
        check_options(model)
        for member in model.forecasters:  # alone, or with a name and perhaps a count
            family_of(member[1] if isinstance(member, tuple) else member)

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        # It is not public, so its loss must stop only this.
        from sktime.forecasting.compose._ensemble import VALID_AGG_FUNCS

        each = [member.forecasts(y, cutoffs, horizon, X).ravel() for member in self.members]
        aggregate = VALID_AGG_FUNCS[getattr(self.model, "aggfunc", "mean")]
        weights = getattr(self.model, "weights", getattr(self.model, "weights_", None))
        if weights is None:
            combined = aggregate["unweighted"](np.transpose(each), axis=1)
        else:
            combined = aggregate["weighted"](np.transpose(each), axis=1, weights=np.array(weights))
        return np.reshape(combined, (len(cutoffs), horizon))


class Reconciled(Replay):
    """The forecasts of one series before they are reconciled, which `hierarchy.py` does."""

    models = ("ReconcilerForecaster",)
    shared = True

    @classmethod
    def check(cls, model: Any) -> None:
        check_options(model)
        family_of(model.forecaster)

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        return self.of_part(self.model.forecaster_).forecasts(y, cutoffs, horizon, X)


class ExogenousPipeline(Replay):
    models = ("ForecastingPipeline",)
    shared = True  # as far as its parts are

    def __init__(self, model: Any, longest: int | None = None, instance: Instance = ()) -> None:
        super().__init__(model, longest, instance)
        self.inner = self.of_part(model.forecaster_)
        self.takes_nan = self.inner.takes_nan

    @classmethod
    def check(cls, model: Any) -> None:
        family_of(model.forecaster_)
        for _, step in model.steps_[:-1]:
            step = selected(step)
            if sktime_name(step) not in BY_ROW:
                raise NotReplayableError(f"there is no replay for {type(step).__name__} on X")
            if sktime_name(step) in ("TabularToSeriesAdaptor", "Imputer"):
                check_options(step)

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        if self.model.skip_trafos_:
            return self.inner.forecasts(y, cutoffs, horizon, X)
        if X is None:
            raise NotReplayableError("the pipeline makes its own X")
        labels = following(self.model.cutoff, -cutoffs[0], len(y) + horizon)
        past = self._transformed(X.past.set_axis(labels[: len(y)]))

        # Many cutoffs aim at one date, and a transformer takes each date only once in a call.
        aimed = (cutoffs[:, None] + np.arange(1, horizon + 1)).ravel()
        turn = pd.Series(aimed).groupby(aimed).cumcount().to_numpy()
        calls = [rows[aimed[rows].argsort()] for _, rows in groups(turn)]
        parts = [
            self._transformed(X.future.iloc[own].set_axis(labels[aimed[own]])) for own in calls
        ]
        future = stacked(parts).iloc[np.concatenate(calls).argsort()]
        return self.inner.forecasts(y, cutoffs, horizon, Exogenous(past, future))

    def _transformed(self, X: pd.DataFrame) -> pd.DataFrame:
        for _, step in self.model.steps_[:-1]:
            step = fitted_on(self.instance, step)
            imputes = sktime_name(step) == "Imputer" and X.isna().any(axis=None)
            if imputes and step.method not in FILL_WITH_A_CONSTANT:
                raise NotReplayableError(
                    f"X has missing values, which are imputed by {step.method!r}"
                )
            X = step.transform(X)
        return X
