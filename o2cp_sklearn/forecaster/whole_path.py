"""The estimator's answers about more than one step at a time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import check_coverage, check_integer
from ..engine.path import BAND, TOTAL
from ..sets import WholePathError
from . import outputs
from .contract import CarefulForecaster, Coverage
from .panel import CalibratedPanel
from .predictions import predict


class WholePathForecaster(CarefulForecaster):
    """The part of `ConformalMultiStepForecaster` that needs `whole_path=True`."""

    _panel: CalibratedPanel

    def predict_total(
        self, fh: Any = None, X: Any = None, coverage: Coverage = 0.9
    ) -> pd.DataFrame:
        """Return, at each step h, an interval for the sum of steps 1 to h.

        Parameters
        ----------
        fh, X, coverage
            As for `predict_interval`. The levels must be tracked ones.

        Returns
        -------
        pd.DataFrame
            In the format of `predict_interval`.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from sktime.forecasting.naive import NaiveForecaster
        >>> from o2cp_sklearn import ConformalMultiStepForecaster
        >>> model = ConformalMultiStepForecaster(NaiveForecaster(sp=12), whole_path=True)
        >>> model = model.fit(load_airline(), fh=[1, 2, 3])
        >>> model.predict_total().shape, model.predict_band().shape, model.predict_paths(5).shape
        ((3, 2), (3, 2), (3, 5))
        """
        return self._bounds(TOTAL, fh, X, coverage)

    def predict_band(self, fh: Any = None, X: Any = None, coverage: Coverage = 0.9) -> pd.DataFrame:
        """Return bounds that hold all `horizon_` steps at once; `fh` only selects rows.

        Parameters
        ----------
        fh, X, coverage
            As for `predict_total`, which has an example.

        Returns
        -------
        pd.DataFrame
            In the format of `predict_interval`.
        """
        return self._bounds(BAND, fh, X, coverage)

    def predict_paths(self, n_paths: int = 1000, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Draw futures whose steps move together as past errors did, and agree with the intervals.

        Series and columns are drawn independently of each other.

        Parameters
        ----------
        n_paths : int, default=1000
        fh, X
            As for `predict_total`, which has an example.

        Returns
        -------
        pd.DataFrame
            A row per step, and columns (variable, path).
        """
        variables = self._variables()
        columns = outputs.columns(variables, range(check_integer("n_paths", n_paths)))
        return self._frame(fh, X, columns, partial(outputs.paths, n_paths=n_paths))

    def _bounds(self, kind: int, fh: Any, X: Any, coverage: Coverage) -> pd.DataFrame:
        check_coverage(coverage)
        levels = np.ravel(coverage)
        columns = outputs.columns(self._variables(), levels.tolist(), ["lower", "upper"])
        return self._frame(fh, X, columns, partial(outputs.whole_path, kind=kind, coverage=levels))

    def _variables(self) -> pd.Index:
        self.check_is_fitted()
        if not self._panel.plan.params["whole_path"]:
            raise WholePathError
        return self._panel.plan.columns

    def _frame(self, fh: Any, X: Any, columns: pd.Index, values: Any) -> pd.DataFrame:
        """Predict for a method that sktime does not have."""
        with self._undoing():
            fh, (X, _) = self._check_fh(fh, pred_int=True), self._check_X(X)
            return predict(self._panel, fh, X, columns, values)
