"""A regression of y on the X of its own date."""

import numpy as np

from ....common.arrays import Array
from .base import Exogenous, Replay


class Regression(Replay):
    models = ("YfromX",)
    takes_nan = shared = True

    def forecasts(
        self, y: Array, cutoffs: Array, horizon: int, X: Exogenous | None = None
    ) -> Array:
        from sktime.utils.sklearn import prep_skl_df  # not public, so its loss must stop only this

        rows = np.zeros((len(cutoffs) * horizon, 1)) if X is None else prep_skl_df(X.future, True)
        return np.reshape(self.model.estimator_.predict(rows), (len(cutoffs), horizon))
