"""Where a panel can be cut up without changing the wrapped model's forecasts."""

from typing import Any

import numpy as np
from sktime.datatypes import mtype_to_scitype
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import (
    EnsembleForecaster,
    ForecastingPipeline,
    TransformedTargetForecaster,
    YfromX,
)
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.impute import Imputer

COLUMNWISE = (Differencer, Imputer, LogTransformer)


def by_series(model: Any) -> bool:
    """Whether each series is fitted alone. sktime does that for a model that takes no panel."""
    if (parts := _parts(model)) is not None:
        return all(map(by_series, parts))
    if type(model) is YfromX:
        return bool(model.pooling == "local")
    tag = "y_inner_mtype" if isinstance(model, BaseForecaster) else "X_inner_mtype"
    mtypes = np.ravel(model.get_tag(tag)).tolist()
    return set(mtype_to_scitype(mtypes)) == {"Series"}


def by_column(model: Any) -> bool:
    """Whether each column is fitted alone. sktime does that for a univariate model."""
    if type(model) is ForecastingPipeline:  # its transformers act on X, and some read y for that
        *transformers, last = _parts(model) or [model]
        return by_column(last) and all(t.get_tag("y_inner_mtype") == "None" for t in transformers)
    if (parts := _parts(model)) is not None:
        return all(map(by_column, parts))
    if type(model) in COLUMNWISE and getattr(model, "forecaster", None) is None:
        return True
    return not model.get_tag("capability:multivariate")


def _parts(model: Any) -> list[Any] | None:
    """The parts of a composite that only passes data through them; None for any other model."""
    if type(model) in (TransformedTargetForecaster, ForecastingPipeline):
        parts = model.steps
    elif type(model) is EnsembleForecaster:
        parts = model.forecasters
    elif type(model) is Detrender:
        parts = [] if model.forecaster is None else [model.forecaster]
    else:
        return None
    return [part[1] if isinstance(part, tuple) else part for part in parts]
