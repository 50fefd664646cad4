"""Missing values, for a wrapped model that cannot take them."""

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ...common.arrays import Array
from .classes import parts_of, selected, sktime_name
from .traits import model_season

# Transformers that fail on a missing value, and those that hand it on to the next step.
NEED_EVERY_VALUE = ("BoxCoxTransformer", "Deseasonalizer", "ConditionalDeseasonalizer", "Detrender")
PASS_GAPS_ON = [
    "Id",
    "TransformerPipeline",
    "LogTransformer",
    "ExponentTransformer",
    "SqrtTransformer",
    "ScaledLogitTransformer",
    "Differencer",
    "TabularToSeriesAdaptor",
    "StandardScaler",
    "MinMaxScaler",
    "MaxAbsScaler",
    "RobustScaler",
    "PowerTransformer",
]


def takes_gaps(forecaster: BaseForecaster) -> bool:
    """Whether a model can be fitted on missing values.

    sktime's pipelines are all tagged as if they could, so their steps are looked at instead.
    """
    forecaster = selected(forecaster)
    if sktime_name(forecaster) == "TransformedTargetForecaster":
        for step in parts_of(forecaster.transformers_pre_):
            if type(step).__name__ not in PASS_GAPS_ON:
                return sktime_name(step) not in NEED_EVERY_VALUE  # any other step may fill them
    if sktime_name(forecaster) in ("TransformedTargetForecaster", "ForecastingPipeline"):
        return takes_gaps(forecaster.forecaster_)
    return bool(forecaster.get_tag("capability:missing_values"))


def filled_for(forecaster: BaseForecaster, y: Array) -> Array:
    """Fill the gaps of y (T, d) with the latest value of the same season, or else the latest.

    No later value is used, so every cutoff of a backtest sees the same past.
    """
    if not np.isnan(y).any() or takes_gaps(forecaster):
        return y
    values = pd.DataFrame(y)
    phase = np.arange(len(y)) % (model_season(forecaster) or 1)
    return values.groupby(phase).ffill().ffill().to_numpy()
