"""Reads a wrapped model's own intervals, around the known faults of sktime's models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from .classes import part_among, selected, sktime_name

# sktime puts these models' bounds under the wrong labels: VECM's always, with those of the first
# step at every step, and VAR's when one column's name is part of another's or of "lower 0.9".
MISLABELLED = ("VAR", "VECM")


def own_intervals(
    model: Any, steps: Array, X: pd.DataFrame | None, coverage: Sequence[float]
) -> pd.DataFrame:
    """Return what `predict_interval` should: the columns (variable, coverage, lower or upper)."""
    if not part_among(model, MISLABELLED):
        return model.predict_interval(steps, X, list(coverage))
    forecast = pd.DataFrame(model.predict(steps, X))
    bounds = np.array([_bounds(model, forecast, X, level) for level in coverage])
    by_variable = bounds.transpose(2, 3, 0, 1).reshape(len(forecast), -1)
    columns = pd.MultiIndex.from_product([forecast.columns, coverage, ["lower", "upper"]])
    return pd.DataFrame(by_variable, forecast.index, columns)


def _bounds(model: Any, like: pd.DataFrame, X: pd.DataFrame | None, coverage: float) -> Array:
    """The lower and upper bounds (2, H, d) as statsmodels gives them."""
    model, alpha = selected(model), 1 - coverage
    if sktime_name(model) == "TransformedTargetForecaster":
        inner = _bounds(model.forecaster_, like, X, coverage)
        frames = (pd.DataFrame(bound, like.index, like.columns) for bound in inner)
        return np.array([model.inverse_transform(frame, X) for frame in frames])

    # Inside any other composite these are missing, and the model then counts as having none.
    fit = vars(model)["_fitted_forecaster"]
    if part_among(model, ("VAR",)):
        _, *bounds = fit.forecast_interval(fit.endog[-fit.k_ar :], len(like), alpha)
    else:
        future = None if X is None else X.to_numpy()
        _, *bounds = fit.predict(len(like), alpha, future, model.exog_coint_fc)
    return np.array(bounds)[..., : like.shape[1]]  # sktime adds a column to a single one
