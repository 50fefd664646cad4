"""A model's rows as the cutoffs that the core takes, and the checks on when they were made."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.batch import Cutoffs
from ..distribution.own import given_intervals, own_quantiles, spread_of
from ..engine.settings import Settings
from .columns import Table
from .forecasts import Forecast
from .key_names import Names
from .layout import ForecastRows, Layout


def has_forecast(cutoffs: Cutoffs) -> Array:
    return np.asarray(~np.isnan(cutoffs.forecast).all(axis=(1, 2)))


def cutoffs_that_count(cutoffs: Cutoffs, reached: Array) -> Array:
    """Which cutoffs count. Rows of another model's backtest are blank, and withdraw nothing."""
    last = np.r_[np.diff(cutoffs.series) > 0, True][: len(cutoffs.series)]
    blank = ~has_forecast(cutoffs)
    latest = reached - 1
    np.maximum.at(latest, cutoffs.series[~blank], cutoffs.position[~blank])
    return ~blank | (last & (cutoffs.position > latest[cutoffs.series]))


def cutoffs_of(
    model: Any, own: Forecast, rows: ForecastRows, settings: Settings, limits: Array | None
) -> Cutoffs:
    forecast = rows.by_cutoff(own.point, settings.horizon)
    given = {level: rows.by_cutoff(each, settings.horizon) for level, each in own.quantiles.items()}
    quantiles = own_quantiles(forecast, given) if given.keys() - {0.5} else None
    if quantiles is None and settings.score.scaled:
        raise ValueError(
            f"conformity_score='scaled' needs the model's own interval, in columns such as "
            f"'{model}-lo-80' and '{model}-hi-80'."
        )
    spread = np.nan * forecast if quantiles is None else spread_of(quantiles)
    cutoffs = Cutoffs(rows.series, rows.position, forecast[..., None], spread, quantiles)
    if quantiles is not None:
        cutoffs.intervals = given_intervals(forecast, given, settings.coverage)
    if limits is not None:
        cutoffs.limits = rows.by_cutoff(limits, settings.horizon)
    return cutoffs


def check_steps(forecasts: Table, names: Names, rows: ForecastRows, horizon: int) -> None:
    if (far := rows.step > horizon).any():
        step = rows.step[far.argmax()]
        problem = (
            f"which is {step} steps after its cutoff, but horizon is {horizon}. Drop the row, or "
            f"call reconfigure(horizon={rows.step.max()})."
        )
        if names.cutoff_col not in forecasts:
            problem += f" With no {names.cutoff_col!r} column, that is the series' last date in y."
        raise forecasts.error(int(far.argmax()), names.time_col, problem)


def check_cutoffs(
    forecasts: Table, names: Names, rows: ForecastRows, earliest: Array, layout: Layout
) -> None:
    early = (rows.position < earliest)[rows.cutoff_number]
    if early.any():
        number = rows.cutoff_number[early.argmax()]
        dates = np.array([rows.position[number], earliest[number]])
        cutoff, reached = layout.calendar.labels(dates)
        problem = (
            f"whose cutoff, {cutoff}, is earlier than what the calibrator has learned from, "
            f"{reached}. Send only that cutoff and later ones. Beside a new model's backtest, "
            "leave the other models out, or NaN."
        )
        raise forecasts.error(int(early.argmax()), names.id_col, problem)
