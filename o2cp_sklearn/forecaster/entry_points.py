"""sktime's public methods, overridden so that a failed call changes nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ..calibration.door import ATTRIBUTES_LOCK, Door
from ..common.checks import check_coverage

Coverage = float | Sequence[float]


class AllOrNothingForecaster(Door, BaseForecaster):
    """The part of `ConformalMultiStepForecaster` that knows nothing of calibration."""

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit the wrapped model, and warm the calibration up. If it fails, nothing changes.

        Parameters
        ----------
        y : time series in a sktime format
        X : time series in a sktime format, optional
            Rows for y, and any future rows that are known. An array starts where y does.
        fh : int, list or ForecastingHorizon, optional

        Returns
        -------
        self
        """
        if (
            isinstance(X, np.ndarray)
            and isinstance(y, pd.Series | pd.DataFrame)
            and len(X) == len(y)
        ):
            X = pd.DataFrame(X, y.index)
        with self._undoing():
            return super().fit(y, X, fh)

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Call `fit`, then `predict`. Future rows may be in `X` or in `X_pred`.

        Returns
        -------
        time series in the format of y
        """
        with self._undoing():
            return self.fit(y, X, fh).predict(X=X_pred)

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Return the wrapped model's forecast, changed only by `recenter` and `support`.

        Returns
        -------
        time series in the format of y
        """
        with self._undoing():
            return super().predict(fh, X)

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Return the variance of `predict_proba`'s distribution.

        Returns
        -------
        pd.DataFrame
            A row per step, and a column per variable.
        """
        with self._undoing():
            return super().predict_var(fh, X, cov)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """Return the distribution whose quantiles are those of `predict_quantiles`.

        It has a density, and normal tails beyond the widest tracked level. With `whole_numbers`,
        and on a limit of the `support`, `pdf` gives the chance of that very value.

        Returns
        -------
        skpro distribution
        """
        with self._undoing():
            return super().predict_proba(fh, X, marginal)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Judge the intervals that the new rows resolve, adapt, and issue new ones.

        If it fails, the model is as it was before.

        Parameters
        ----------
        y : time series in a sktime format
            Rows after the cutoff are taken in order. Earlier ones may be late, and are then
            judged, or corrected. A series may be new. Rows with no index follow the cutoff.
        X : time series in a sktime format, optional
            Rows for y, and any future rows. Those may be guesses, and the intervals that they
            give are judged as issued.
        update_params : bool, default=True
            If False, the wrapped model keeps its parameters. The intervals adapt either way.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            return super().update(y, X, update_params)

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Return the point forecasts from a walk through `y`, as any sktime forecaster does.

        For the intervals, use `update_predict_interval`. If it fails, the model is as it was.

        Returns
        -------
        pd.Series or pd.DataFrame
        """
        with self._all_or_nothing():
            if isinstance(y, np.ndarray):  # sktime can tabulate only pandas objects
                X, y, *_ = self._check_X_y(X=X, y=y)
            made = super().update_predict(y, cv, X, update_params, reset_forecaster)
        # Rows from before the cutoff move nothing, so they all give the cutoff's forecast.
        made = made[~made.index.duplicated(keep="last")]
        return made.loc[:, ~made.columns.duplicated(keep="last")] if made.ndim == 2 else made

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, then `predict`, with an X that covers both.

        Returns
        -------
        time series in the format of y
        """
        with self._all_or_nothing():
            self.update(y, X, update_params)
            return self.predict(fh, X[len(y) :] if isinstance(X, np.ndarray) else X)

    def predict_interval(
        self, fh: Any = None, X: Any = None, coverage: Coverage = 0.9
    ) -> pd.DataFrame:
        """Return the intervals issued at the cutoff.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon, optional
            Steps from 1 to `horizon_`. By default the last `fh` given.
        X : time series in a sktime format, optional
            Future rows, unless `fit` or `update` has had them. They may be guesses: the next
            `update` judges the intervals of the latest rows that any predict method was given.
        coverage : float or list of float, default=0.9

        Returns
        -------
        pd.DataFrame
            A row per step, and columns (variable, coverage, "lower" or "upper").
        """
        check_coverage(coverage)
        with self._undoing():
            return super().predict_interval(fh, X, np.ravel(coverage).tolist())

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return quantiles, which are the bounds of the intervals that `predict_interval` gives.

        Parameters
        ----------
        fh, X
            As for `predict_interval`.
        alpha : float or list of float, default=[0.05, 0.95]

        Returns
        -------
        pd.DataFrame
            A row per step, and columns (variable, alpha).
        """
        if alpha is not None:
            check_coverage(alpha, "alpha")
            alpha = np.ravel(alpha).tolist()
        with self._undoing():
            return super().predict_quantiles(fh, X, alpha)

    def _check_fh(self, *arguments: Any, **options: Any) -> Any:
        with ATTRIBUTES_LOCK:  # sktime stores the horizon, and then returns the one that is stored
            return super()._check_fh(*arguments, **options)

    def _attributes(self) -> dict[str, Any]:
        attributes = super()._attributes()
        if "_converter_store_y" in attributes:  # which sktime edits in place
            attributes["_converter_store_y"] = attributes["_converter_store_y"].copy()
        return attributes

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a failed update. Either way, go on predicting in the format that `fit` saw."""
        self.check_is_fitted()
        with self._undoing() as before:
            yield
            self._y_metadata = before["_y_metadata"]
            self._converter_store_y = before["_converter_store_y"]
