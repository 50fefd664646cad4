"""From which cutoffs to forecast, when to refit, and what to say when there are too few rows."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ..frames import Instance
from .data import Data
from .replay import why_not_replayable
from .wrapped import Wrapped

DEFAULT_HORIZON, MOST_CUTOFFS, MOST_SETS = 12, 500, 4000
WANTED_SCORES, FEWEST_TRAINING_ROWS = 20, 2
WANTED_POOLED_SCORES, FEWEST_POOLED_DATES = 1000, 12
# How much the training data grow between the fits of a warm-up. A pool's fits cost far more.
LONE_GROWTH, POOLED_GROWTH = 1.3, 1.5
RECENT_FITS = 3  # a horizon apart, for a lone model that cannot be replayed


class Running(Protocol):
    @property
    def wrapped(self) -> Wrapped: ...

    @property
    def since_refit(self) -> int: ...


class Schedule(NamedTuple):
    warmup: int | str | None
    refit_every: int | str | None
    pooled_series: int  # 0 if each series is calibrated alone
    short_warmup: bool  # whether a few errors will do, since the prior knows the rest
    lookback: int  # the rows that a correction can reach back
    stride: int = 1
    cutoff: pd.Index | None = None  # that strides count from
    update_params: bool = True
    every_cutoff: bool = False  # even deep inside an outage
    has_others: bool = False  # whether other models can stand in wherever this one fails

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
    ) -> tuple[Array, Array, Array, int]:
        """Return the cutoffs, which refit, which are optional, and the rows since the last refit.

        `lasts` holds the cutoffs so far. Series that are not in it need a warm-up.
        """
        horizon, front = runner.wrapped.horizon, max(lasts.values(), default=data.last)
        anchor = int(data.calendar.latest(self.cutoff)[0]) if self.stride > 1 else 0
        forecaster = runner.wrapped.forecaster
        needed, wanted = [np.array([data.last])], [np.zeros(0, int)]
        longest = max(len(rows.y) for rows in data.series.values())
        for instance, positions in changed.items():
            rows = data.series[instance]
            needed.append(np.array([rows.last] * bool(len(positions)), int))
            if instance in lasts:
                new = positions[positions > lasts[instance]]
                if not (self.every_cutoff or self.own_update):
                    y = rows.between(lasts[instance] + 1, rows.last)
                    new = new[_near_an_outcome(y, horizon)]
                needed.append(new[(new - anchor) % self.stride == 0])
            elif lasts or len(rows.y) >= longest // 2:
                latest = rows.last - 1 - (rows.last - 1 - anchor) % self.stride
                own = latest - self.stride * np.arange(self.cutoffs(len(rows.y), horizon))
                own = own[own >= rows.first + FEWEST_TRAINING_ROWS - 1]
                apart = -(-horizon // self.stride)
                few = own[apart - 1 :: apart][: 0 if self.pooled_series else RECENT_FITS]
                needed.append(few if self.short_warmup else own)
                cheap = runner.wrapped.is_quick(data) or not why_not_replayable(forecaster)
                if self.pooled_series or cheap:
                    wanted.append(own)
        cutoffs = np.unique(np.concatenate([*needed, *wanted]))
        past, live = cutoffs[cutoffs <= front], cutoffs[cutoffs > front]

        refit = self.refits_in_warm_up(past, data)
        every = 1 if self.refit_every == "auto" else self.refit_every
        fitted, again = front - runner.since_refit, np.zeros(len(live), bool)
        for i, cutoff in enumerate(live.tolist()):
            if self.update_params and isinstance(every, int) and cutoff - fitted >= every:
                fitted, again[i] = cutoff, True
        if lasts and not self.update_params and len(past) == 1 and past[0] == front:
            refit[:] = False
        elif corrected and len(live) and self.update_params:
            again[0] = True
        optional = ~np.isin(cutoffs, np.concatenate(needed))
        return cutoffs, np.r_[refit, again], optional, data.last - fitted

    def cutoffs(self, rows: int, horizon: int) -> int:
        """The number of earlier cutoffs in the backtest. The far steps get fewer scores."""
        if self.warmup not in (None, "full"):
            return int(self.warmup or 0)
        most = min(MOST_CUTOFFS, MOST_SETS // horizon) if self.short_warmup else MOST_CUTOFFS
        wanted = max(min(rows // 2, most * self.stride), horizon + WANTED_SCORES * self.stride)
        if self.pooled_series:
            dates = max(WANTED_POOLED_SCORES // self.pooled_series, FEWEST_POOLED_DATES)
            wanted = min(wanted, horizon + dates * self.stride)
        # On much fewer rows than it has now, the model errs more, and is not the one in use. Only
        # scores with no prior need errors so badly that they take those too.
        spare = rows // 2 if self.short_warmup else _spare(rows)
        return max(min(wanted, spare) // self.stride, -(-horizon // self.stride))

    def refits_in_warm_up(self, cutoffs: Array, data: Data) -> Array:
        if len(cutoffs) < 2:
            return np.ones(len(cutoffs), bool)
        every, back = self.refit_every, cutoffs[-1] - cutoffs
        if every == "auto":
            first_row = min(rows.first for rows in data.series.values())
            growth = np.log((cutoffs - first_row + 1) / (cutoffs[0] - first_row + 1))
            per_fit = POOLED_GROWTH if self.pooled_series else LONE_GROWTH
            stages = np.ceil(growth[-1] / np.log(per_fit))
            stage = np.floor(growth / growth[-1] * stages)
        else:
            stage = -back // (every if isinstance(every, int) else back[0])
        return np.r_[True, np.diff(stage) > 0]


def default_horizon(rows: int) -> int:
    return max(min(DEFAULT_HORIZON, _spare(rows) - 4), 1)


def check_rows(rows: int, horizon: int, warmup: int | None = None, stride: int = 1) -> None:
    needed = (horizon if warmup is None else warmup * stride) + FEWEST_TRAINING_ROWS
    if rows < needed:
        setting = f"horizon={horizon}" if warmup is None else f"warmup={warmup}"
        raise ValueError(
            f"y has {rows} rows, and {setting} needs at least {needed}. Give more data, or lower "
            f"{'warmup' if warmup else 'horizon (or the largest step of fh), or set warmup=0'}."
        )


def _spare(rows: int) -> int:
    return rows - max(FEWEST_TRAINING_ROWS, rows // 4)


def _near_an_outcome(y: Array, horizon: int) -> Array:
    """Which cutoffs matter. Deep inside an outage, a forecast is neither shown nor judged."""
    seen = np.r_[0, np.cumsum(np.r_[~np.isnan(y).all(axis=1), np.ones(horizon, dtype=bool)])]
    return seen[horizon + 1 :] > seen[: len(y)]
