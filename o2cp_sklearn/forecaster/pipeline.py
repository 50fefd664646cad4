"""What `transformer * wrapper` and `wrapper * transformer` make."""

from itertools import dropwhile
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import TransformedTargetForecaster

from ..common.arrays import Array
from ..common.notices import quietly
from .answers import outputs
from .answers.mapped import Steps, mapped_quantiles
from .entry_points import AllOrNothingForecaster
from .models.replay.hierarchy import acts_across_series
from .named_models import is_list, mapped

# The knots of a distribution that has gone through the later steps, besides the tracked levels.
MORE_KNOTS = np.linspace(-3.5, 3.5, 15)


class ConformalPipeline(TransformedTargetForecaster):
    """A pipeline around `ConformalMultiStepForecaster`, with the parameters of sktime's own.

    When it is fitted, the transformers before the wrapper move inside it. They are then refitted
    at each cutoff, and errors are judged on the scale of y. Those after it change what is forecast,
    so the bounds go through them as the forecast does. `forecaster_` is the fitted wrapper.

    Parameters
    ----------
    steps : list of transformers and one `ConformalMultiStepForecaster`, each with a name or not

    Examples
    --------
    >>> from o2cp_sklearn import ConformalMultiStepForecaster
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime.transformations.difference import Differencer
    >>> model = Differencer() * ConformalMultiStepForecaster(NaiveForecaster("mean"))
    >>> model.fit(load_airline(), fh=[1, 2]).predict_interval().shape
    (2, 2)
    >>> model.forecaster_.replay_
    'replayed'
    """

    _tags: ClassVar[dict[str, Any]] = {"capability:unequal_length": True}

    def __init__(self, steps: list[Any]) -> None:
        super().__init__(steps)  # spelled out, so that the manual finds the signature

    def __mul__(self, other: Any) -> Any:
        return as_conformal(super().__mul__(_as_transformer(other)))

    def __rmul__(self, other: Any) -> Any:
        return as_conformal(super().__rmul__(_as_transformer(other)))

    def _fit(self, y: Any, X: Any, fh: ForecastingHorizon | None) -> Self:
        wrapper, place = self.forecaster_, len(self.transformers_pre_)
        if not isinstance(wrapper, AllOrNothingForecaster):
            raise TypeError(
                "The forecaster among the steps must be a ConformalMultiStepForecaster, got "
                f"{type(wrapper).__name__}. For any other, use TransformedTargetForecaster."
            )
        if is_list(wrapper.forecaster) and len(self._later_steps()) < len(self.transformers_post_):
            raise ValueError(
                "Each series weighs a list of forecasters in its own way, so reconciled forecasts "
                "would no longer add up. Wrap one forecaster, such as an EnsembleForecaster."
            )
        inside = self.steps_[: len(self.steps_) - len(self._later_steps())]

        def in_pipeline(model: Any) -> TransformedTargetForecaster:
            return TransformedTargetForecaster(
                [*inside[:place], (inside[place][0], model), *inside[place + 1 :]]
            )

        if len(inside) > 1:
            wrapper.set_params(forecaster=mapped(wrapper.forecaster, in_pipeline))
        wrapper.fit(y, X, fh)
        for _, step in self._later_steps():
            y = step.fit_transform(y, X)
        return self._follow_the_wrapper()

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        try:
            self.forecaster_.update(y, X, update_params)
        finally:
            self._follow_the_wrapper()
        for _, step in self._later_steps():
            y = step.update(y, X, update_params).transform(y, X)
        return self

    def _predict(self, fh: ForecastingHorizon, X: Any = None) -> Any:
        forecast = self.forecaster_.predict(fh, X)
        for _, step in self._later_steps():
            forecast = step.transform(forecast, X)
        return forecast

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Any, alpha: Any) -> pd.DataFrame:
        quantiles = self.forecaster_.predict_quantiles(fh, X, alpha)  # and its warnings
        return self._mapped(fh, X, np.array(alpha)) if self._later_steps() else quantiles

    def _predict_interval(self, fh: ForecastingHorizon, X: Any, coverage: Any) -> pd.DataFrame:
        intervals = self.forecaster_.predict_interval(fh, X, coverage)
        if not self._later_steps():
            return intervals
        bounds = self._mapped(fh, X, (0.5 + np.outer(coverage, [-0.5, 0.5])).ravel())
        variables = bounds.columns.unique(0)
        return bounds.set_axis(outputs.columns(variables, coverage, ["lower", "upper"]), axis=1)

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        variance = self.forecaster_.predict_var(fh, X, cov)
        return self._predict_proba(fh, X).var() if self._later_steps() else variance

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        own = self.forecaster_.predict_proba(fh, X, marginal)
        if not self._later_steps():
            return own
        z = np.union1d(own.z, MORE_KNOTS)
        quantiles = self._mapped(fh, X, ndtr(z))
        variables = quantiles.columns.unique(0)
        knots = quantiles.to_numpy().reshape(len(quantiles), len(variables), len(z))
        no_anchor = np.full(knots.shape[:2], np.nan)
        return type(own)(z, knots, no_anchor, index=quantiles.index, columns=variables)

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        """sktime numbers an array's rows from 0, where the wrapper has them follow the cutoff."""
        X_frame, y_frame, *rest = super()._check_X_y(X, y, **options)
        if not self.is_fitted:
            return X_frame, y_frame, *rest
        numbered_on = self.forecaster_._numbered_on  # noqa: SLF001
        return numbered_on(X, X_frame), numbered_on(y, y_frame), *rest

    def _later_steps(self) -> Steps:
        """The steps after the wrapper that stay outside it.

        A reconciler right after it moves inside, since it still forecasts the same y.
        """
        return list(dropwhile(lambda step: acts_across_series(step[1]), self.transformers_post_))

    def _follow_the_wrapper(self) -> Self:
        """Take the wrapper's cutoff, and show the transformers that it has fitted in `steps_`.

        Where each series has a model of its own there is no one set to show, so they stay unfitted.
        """
        wrapper, place = self.forecaster_, len(self.transformers_pre_)
        self._set_cutoff(wrapper.cutoff)
        count = len(self.steps_) - len(self._later_steps())
        if count > 1 and wrapper.forecaster_ is not None:
            fitted = wrapper.forecaster_.steps_
            self.steps_[:place] = fitted[:place]
            self.steps_[place + 1 : count] = fitted[place + 1 :]
        return self

    def _mapped(self, fh: ForecastingHorizon, X: Any, alpha: Array) -> pd.DataFrame:
        def quantiles(levels: Array) -> pd.DataFrame:
            return quietly(self.forecaster_.predict_quantiles, fh, X, levels)[0]

        return mapped_quantiles(quantiles, self._later_steps(), X, alpha)


def as_conformal(pipeline: Any) -> Any:
    """Take over the steps of a pipeline that sktime's `*` has made."""
    return pipeline if pipeline is NotImplemented else ConformalPipeline(pipeline.steps)


def _as_transformer(other: Any) -> Any:
    """sktime's pipelines take a scikit-learn transformer only as their first."""
    from sktime.transformations.adapt import TabularToSeriesAdaptor
    from sktime.utils.sklearn import is_sklearn_transformer

    return TabularToSeriesAdaptor(other) if is_sklearn_transformer(other) else other
