"""sktime's entry points, mended so that a failed call changes nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ..common.checks import check_coverage

Coverage = float | Sequence[float]


class CarefulForecaster(BaseForecaster):
    """The part of `ConformalMultiStepForecaster` that knows nothing of calibration."""

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Judge the intervals that the new rows resolve, adapt, and issue new ones.

        If it fails, the model is as it was before.

        Parameters
        ----------
        y : time series in a sktime format
            Rows after the cutoff are taken one by one. Earlier ones only revise the history that
            the wrapped model is refitted on. A NumPy array is taken to follow the cutoff.
        X : time series in a sktime format, optional
            Rows for y, and any future rows that are known.
        update_params : bool, default=True
            If False, the wrapped model is never refitted. The intervals adapt either way.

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
            return super().update_predict(y, cv, X, update_params, reset_forecaster)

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
            Future rows, unless `fit` or `update` has had them.
        coverage : float or list of float, default=0.9

        Returns
        -------
        pd.DataFrame
            A row per step, and columns (variable, coverage, "lower" or "upper").
        """
        check_coverage(coverage)
        return super().predict_interval(fh, X, np.ravel(coverage).tolist())

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return the bounds of the central intervals as quantiles.

        On skewed errors, one bound alone is calibrated only with `conformity_score="signed"`.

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
        return super().predict_quantiles(fh, X, alpha)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a failed update. Either way, go on predicting in the format that `fit` saw."""
        self.check_is_fitted()
        before = self.__dict__.copy()
        before["_converter_store_y"] = before["_converter_store_y"].copy()
        try:
            yield
        except BaseException:
            self.__dict__.update(before)
            raise
        self._y_metadata = before["_y_metadata"]
        self._converter_store_y = before["_converter_store_y"]
