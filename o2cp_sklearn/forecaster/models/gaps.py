"""Missing values, for a wrapped model that cannot take them."""

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ...common.arrays import Array
from .traits import model_season


def takes_gaps(forecaster: BaseForecaster) -> bool:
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
