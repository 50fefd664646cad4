"""From which origins to forecast, when to refit, and what to say when there are too few rows."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.theta import ThetaForecaster

from ...common.arrays import Array
from ..frames import Instance
from .data import Data
from .wrapped import Wrapped

DEFAULT_HORIZON, MOST_ORIGINS = 12, 500
WANTED_SCORES, FEWEST_TRAINING_ROWS = 20, 2
WANTED_POOLED_SCORES, FEWEST_POOLED_DATES = 1000, 12
GROWTH_PER_FIT = 1.3  # of the training data, between the fits of a warm-up by replay


class Running(Protocol):
    @property
    def wrapped(self) -> Wrapped: ...

    @property
    def since_refit(self) -> int: ...


class Schedule(NamedTuple):
    warmup: int | None
    refit_every: int | str | None
    pooled_series: int  # 0 if each series is calibrated alone
    update_params: bool = True
    every_origin: bool = False  # even deep inside an outage

    @property
    def own_update(self) -> bool:
        return not self.update_params or self.refit_every not in ("auto", 1)

    def plan(
        self,
        runner: Running,
        data: Data,
        changed: dict[Instance, Array],
        lasts: dict[Instance, int],
        corrected: bool,
    ) -> tuple[Array, Array, int]:
        """Return the origins, which of them refit, and the rows since the last refit after them.

        `lasts` holds the cutoffs so far. Series that are not in it need a warm-up.
        """
        horizon, front = runner.wrapped.horizon, max(lasts.values(), default=data.last)
        wanted, ends = [np.array([data.last])], []
        for instance, positions in changed.items():
            rows = data.series[instance]
            if instance in lasts:
                new = positions[positions > lasts[instance]]
                if not (self.every_origin or self.own_update):
                    new = new[
                        _near_an_outcome(rows.between(lasts[instance] + 1, rows.last), horizon)
                    ]
                wanted += [new, np.array([rows.last] * bool(len(positions)), int)]
            elif (
                len(data.series) == 1
                or lasts
                or len(rows.y) >= max(len(r.y) for r in data.series.values()) // 2
            ):
                wanted.append(rows.last - np.arange(self.origins(len(rows.y), horizon) + 1))
            else:
                ends.append(rows.last)
        origins = np.unique(np.concatenate([*wanted, np.array(ends, int)]))
        past, count = origins[origins <= front], int((origins > front).sum())

        refit = self.refits_in_warm_up(past, data)
        every = (
            (1 if self.refit_every == "auto" else self.refit_every) if self.update_params else None
        )
        live = np.zeros(count, bool)
        if isinstance(every, int):
            live[max(every - runner.since_refit - 1, 0) :: every] = True
        since_refit = int(live[::-1].argmax()) if live.any() else runner.since_refit + count
        if lasts and not self.update_params and len(past) == 1 and past[0] == front:
            refit[:] = False
        elif corrected and count and self.update_params:
            live[0] = True
        return origins, np.r_[refit, live], since_refit

    def origins(self, rows: int, horizon: int) -> int:
        """The number of backtest origins before the cutoff. Step h gets h - 1 fewer scores."""
        wanted = max(min(rows // 2, MOST_ORIGINS), horizon + WANTED_SCORES)
        if self.pooled_series:
            dates = max(WANTED_POOLED_SCORES // self.pooled_series, FEWEST_POOLED_DATES)
            wanted = min(wanted, horizon + dates)
        count = self.warmup or max(min(wanted, _spare(rows)), horizon)
        return max(min(count, rows - FEWEST_TRAINING_ROWS), 0)

    def refits_in_warm_up(self, origins: Array, data: Data) -> Array:
        if len(origins) < 2:
            return np.ones(len(origins), bool)
        if self.refit_every == "auto":
            first_row = min(rows.first for rows in data.series.values())
            growth = np.log((origins - first_row + 1) / (origins[0] - first_row + 1))
            stage = np.floor(growth / growth[-1] * np.ceil(growth[-1] / np.log(GROWTH_PER_FIT)))
            return np.r_[True, np.diff(stage) > 0]
        every = self.refit_every if isinstance(self.refit_every, int) else origins[-1] - origins[0]
        return ((origins[-1] - origins) % every == 0) | (origins == origins[0])


def default_horizon(rows: int) -> int:
    return max(min(DEFAULT_HORIZON, _spare(rows) - 4), 1)


def check_rows(rows: int, horizon: int, warmup: int | None = None) -> None:
    if warmup is not None and warmup < horizon:
        raise ValueError(
            f"warmup must be at least the horizon, {horizon}, so that each step gets a score; "
            f"got {warmup}."
        )
    needed = (warmup or horizon) + FEWEST_TRAINING_ROWS
    if rows < needed:
        setting = f"warmup={warmup}" if warmup else f"horizon={horizon}"
        raise ValueError(
            f"y has {rows} rows, and {setting} needs at least {needed}. Give more data, or lower "
            f"{'warmup' if warmup else 'horizon (or the largest step of fh)'}."
        )


def model_season(forecaster: BaseForecaster) -> int | None:
    """The wrapped model's longest season."""
    periods: list[Any] = []
    for name, value in forecaster.get_params().items():
        name = name.rpartition("__")[2]
        if name in ("sp", "season_length", "seasonal_periods"):
            periods += value if isinstance(value, list | tuple) else [value]
        elif name == "seasonal_order" and isinstance(value, list | tuple):
            periods += value[3:]
    whole = [int(period) for period in periods if pd.api.types.is_integer(period) and period > 1]
    return max(whole, default=None)


def is_seasonal(forecaster: BaseForecaster) -> bool:
    """Whether the model looks for the phase of a season, as Theta does even when it has none."""
    parts = [forecaster, *forecaster.get_params().values()]
    return bool(model_season(forecaster)) or any(
        isinstance(part, ThetaForecaster) for part in parts
    )


def _spare(rows: int) -> int:
    return rows - max(FEWEST_TRAINING_ROWS, rows // 4)


def _near_an_outcome(y: Array, horizon: int) -> Array:
    """Which origins matter. Deep inside an outage, a forecast is neither shown nor judged."""
    seen = np.r_[0, np.cumsum(np.r_[~np.isnan(y).all(axis=1), np.ones(horizon, dtype=bool)])]
    return seen[horizon + 1 :] > seen[: len(y)]
