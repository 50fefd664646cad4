"""How much of the training data goes to the warm-up, and what to say when there is too little."""

from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ..calendars.timeline import seasonal_period

DEFAULT_HORIZON, MOST_ORIGINS = 12, 500
WANTED_SCORES, FEWEST_TRAINING_ROWS = 20, 2


def default_horizon(rows: int) -> int:
    return max(min(DEFAULT_HORIZON, _spare(rows) - 4), 1)


def count_origins(rows: int, horizon: int, warmup: int | None) -> int:
    """Return the number of backtest origins before the cutoff. Step h gets h - 1 fewer scores."""
    if warmup is not None and warmup < horizon:
        raise ValueError(
            f"warmup must be at least the horizon, {horizon}, so that each step gets a score; "
            f"got {warmup}."
        )
    check_rows(rows, horizon, warmup)
    wanted = max(min(rows // 2, MOST_ORIGINS), horizon + WANTED_SCORES)
    return warmup or max(min(wanted, _spare(rows)), horizon)


def check_rows(rows: int, horizon: int, warmup: int | None = None) -> None:
    needed = (warmup or horizon) + FEWEST_TRAINING_ROWS
    if rows < needed:
        setting = f"warmup={warmup}" if warmup else f"horizon={horizon}"
        raise ValueError(
            f"y has {rows} rows, and {setting} needs at least {needed}. Give more data, or lower "
            f"{'warmup' if warmup else 'horizon (or the largest step of fh)'}."
        )


def infer_sp(forecaster: BaseForecaster, index: pd.Index) -> int:
    """The wrapped model's longest season, or else that of the index."""
    periods: list[Any] = []
    for name, value in forecaster.get_params().items():
        name = name.rpartition("__")[2]
        if name in ("sp", "season_length", "seasonal_periods"):
            periods += value if isinstance(value, list | tuple) else [value]
        elif name == "seasonal_order" and isinstance(value, list | tuple):
            periods += value[3:]
    whole = [int(period) for period in periods if pd.api.types.is_integer(period) and period > 1]
    return max(whole, default=seasonal_period(index))


def _spare(rows: int) -> int:
    return rows - max(FEWEST_TRAINING_ROWS, rows // 4)
