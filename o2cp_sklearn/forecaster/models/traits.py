"""What can be told of a wrapped model before it is fitted: its season, and whether it is quick."""

from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .classes import part_among, parts_of

READ_DATES = (
    "DateTimeFeatures",
    "HolidayFeatures",
    "CountryHolidaysTransformer",
    "PeakTimeFeature",
)
FIND_PHASES = ("NaiveForecaster", "ThetaForecaster", "Deseasonalizer", "STLForecaster")

# These fit in milliseconds: by a formula, by least squares, or by a search over one number. They
# are known by name because a clock would give the same data other intervals on another day.
QUICK = {
    "sktime": """NaiveForecaster TrendForecaster PolynomialTrendForecaster Croston TSB
        ThetaForecaster STLForecaster AutoREG ARDL VAR VECM VARReduce YfromX
        RecursiveTabularRegressionForecaster DirectTabularRegressionForecaster
        DirRecTabularRegressionForecaster MultioutputTabularRegressionForecaster
        TransformedTargetForecaster ForecastingPipeline EnsembleForecaster
        ColumnEnsembleForecaster ForecastX TransformerPipeline Id Imputer Differencer Detrender
        Deseasonalizer ConditionalDeseasonalizer LogTransformer BoxCoxTransformer
        ExponentTransformer SqrtTransformer ScaledLogitTransformer TabularToSeriesAdaptor
        ColumnSelect DateTimeFeatures FourierFeatures Lag""",
    "sklearn": """LinearRegression Ridge Lasso ElasticNet DummyRegressor Pipeline StandardScaler
        MinMaxScaler MaxAbsScaler RobustScaler PowerTransformer PolynomialFeatures""",
}
MOST_QUICK_ROWS = 5000  # of a series. On more, no fit is quick.


def is_quick(forecaster: BaseForecaster, rows: int) -> bool:
    """Whether a fit on so many rows is cheap enough to be made at every cutoff of a backtest."""
    for part in parts_of(forecaster):
        library = type(part).__module__.partition(".")[0]
        if type(part).__name__ not in QUICK.get(library, "").split():
            return False
    return rows <= MOST_QUICK_ROWS


def model_season(forecaster: BaseForecaster) -> int | None:
    """The wrapped model's longest season."""
    periods: list[Any] = []
    for part in parts_of(forecaster):
        for name, value in part.get_params(deep=False).items():
            if name in ("sp", "season_length", "seasonal_periods"):
                periods += value if isinstance(value, list | tuple) else [value]
            elif name == "seasonal_order" and isinstance(value, list | tuple):
                periods += value[3:]
    whole = [int(period) for period in periods if pd.api.types.is_integer(period) and period > 1]
    return max(whole, default=None)


def is_seasonal(forecaster: BaseForecaster) -> bool:
    """Whether the model looks for the phase of a season, as Theta does even when it has none.

    Such a model may be given row numbers for dates, so one that only reads the dates is left out.
    """
    if part_among(forecaster, READ_DATES) and not part_among(forecaster, FIND_PHASES):
        return False
    return bool(model_season(forecaster) or part_among(forecaster, ("ThetaForecaster",)))
