"""Where a panel can be cut up without changing the wrapped model's forecasts."""

from typing import Any

import numpy as np
from sktime.datatypes import mtype_to_scitype
from sktime.forecasting.base import BaseForecaster

from .classes import selected, sktime_name

# These take several columns, or several series, and yet treat each on its own.
COLUMNWISE = ("Differencer", "Id", "Imputer", "LogTransformer")
SERIESWISE = (*COLUMNWISE, "ColumnSelect", "DateTimeFeatures")


def by_series(model: Any) -> bool:
    """Whether each series is fitted alone. sktime does that for a model that takes no panel."""
    model = selected(model)
    if (parts := _parts(model)) is not None:
        return all(map(by_series, parts))
    if sktime_name(model) in SERIESWISE:
        return True
    if sktime_name(model) == "YfromX":
        return bool(model.pooling == "local")
    tag = "y_inner_mtype" if isinstance(model, BaseForecaster) else "X_inner_mtype"
    mtypes = np.ravel(model.get_tag(tag)).tolist()
    return set(mtype_to_scitype(mtypes)) == {"Series"}


def by_column(model: Any) -> bool:
    """Whether each column is fitted alone. sktime does that for a univariate model."""
    model = selected(model)
    if sktime_name(model) == "ForecastingPipeline":  # its transformers act on X, and some read y
        *transformers, last = _parts(model) or [model]
        return by_column(last) and all(t.get_tag("y_inner_mtype") == "None" for t in transformers)
    if (parts := _parts(model)) is not None:
        return all(map(by_column, parts))
    if sktime_name(model) in COLUMNWISE and getattr(model, "forecaster", None) is None:
        return True
    return not model.get_tag("capability:multivariate")


def _parts(model: Any) -> list[Any] | None:
    """The parts of a composite that only passes data through them; None for any other model."""
    if sktime_name(model) in ("TransformedTargetForecaster", "ForecastingPipeline"):
        parts = model.steps
    elif sktime_name(model) == "EnsembleForecaster":
        parts = model.forecasters
    elif sktime_name(model) == "Detrender":
        parts = [] if model.forecaster is None else [model.forecaster]
    else:
        return None
    return [part[1] if isinstance(part, tuple) else part for part in parts]
