"""Fits, updates and asks the wrapped forecaster, around the known faults of sktime's models."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ...common.arrays import HUGE, Array
from ...distribution.own import SPREAD_COVERAGE, are_normal, given_intervals, own_quantiles
from ...engine.settings import DEFAULT_COVERAGE
from ..frames import Instance, split
from .data import Data, SeriesRows
from .gaps import filled_for, takes_gaps
from .inputs import following, frames, joined, training_labels
from .own_intervals import own_intervals
from .traits import is_quick

Forecasts = dict[Instance, Array]  # each (H, d)
# Each level of a model's own intervals can cost half a fit, so it is asked for two at first. A
# skewed model is also asked for the rest of the nine quantiles, and for the levels that `compare`
# reports. Of the default levels, the narrow ones lie close enough to those quantiles.
FIRST_COVERAGE, MORE_COVERAGE, WIDEST_DEFAULTS = (SPREAD_COVERAGE, 0.98), (0.5, 0.9), (0.95, 0.99)


class Held(NamedTuple):
    """A fitted model, and the rows that it has seen."""

    model: BaseForecaster
    firsts: dict[Instance, int]  # where each series' rows began
    lasts: dict[Instance, int]
    cutoff: pd.Index  # its last label, as the model knows it
    checked: Forecasts | None = None  # its own forecasts, if a replay gives them too
    moves: bool | None = None  # whether its own update moves it on, once that is known
    quantiles: Forecasts | None = None  # its own, less its forecasts, (H, d, 9). Replays keep them.
    intervals: Forecasts | None = None  # the same of its bounds at our levels, (H, d, levels, 2)

    @property
    def last(self) -> int:
        return max(self.lasts.values())


class Wrapped(NamedTuple):
    """An unfitted forecaster and how to run it. It is always asked for the steps 1 to H."""

    forecaster: BaseForecaster
    horizon: int
    max_train_size: int | None
    scaled: bool
    seasonal: bool  # whether it has a seasonal period
    own_quantiles: bool = False  # whether to ask for them
    coverage: tuple[float, ...] = ()  # the tracked levels

    def is_quick(self, data: Data) -> bool:
        rows = max(len(each.y) for each in data.series.values())
        return is_quick(self.forecaster, min(rows, self.max_train_size or rows))

    def fit(self, data: Data, cutoff: int) -> tuple[Held, Forecasts]:
        """Fit on the rows up to `cutoff`, less any series that keep the model from forecasting."""
        outcomes: list[Any] = []
        for firsts in self._selections(data, cutoff):
            try:
                held = self._fit(data, firsts, cutoff)
                made = self.predict(held, data, self.future_X(held, data, peek=False))
                held = held._replace(checked=made)
            except Exception as error:
                outcomes.append(error)
                continue
            if any(np.isfinite(forecast).any() for forecast in made.values()):
                return held, made
            outcomes.append((held, made))
        if not outcomes or isinstance(outcomes[0], Exception):
            raise outcomes[0] if outcomes else ValueError("There is no value to fit on.")
        return outcomes[0]

    def advance(self, held: Held, data: Data, cutoff: int) -> Held:
        """Return a copy that has seen the rows up to `cutoff`, through the model's own `update`."""
        count = cutoff - held.last
        moving = [i for i, last in held.lasts.items() if last == held.last < data.series[i].last]
        labels = following(held.cutoff, 1, count)
        y, X = frames(data, dict.fromkeys(moving, held.last + 1), cutoff, labels)
        if y.isna().any(axis=None):  # few models, and no Imputer, can take a lone NaN
            expected = self.predict(held, data, self.future_X(held, data, peek=False))
            steps = np.minimum(np.arange(count), self.horizon - 1)
            values = np.vstack(
                [expected[i][steps[: data.series[i].last - held.last]] for i in moving]
            )
            y = y.where(y.notna(), values.reshape(y.shape))
        lasts = held.lasts | {i: min(data.series[i].last, cutoff) for i in moving}
        model = deepcopy(held.model).update(y, X=X, update_params=False)
        return Held(model, held.firsts, lasts, labels[-1:])

    def future_X(self, held: Held, data: Data, *, peek: bool) -> pd.DataFrame | None:
        """Return X after each series' cutoff. Without `peek`, its last row there is repeated."""
        parts = {}
        for instance, last in held.lasts.items() if data.X_columns is not None else ():
            X = data.series[instance].X_at(last + self._steps(), np.inf if peek else last)
            parts[instance] = X.set_axis(following(held.cutoff, last - held.last + 1, self.horizon))
        return joined(data, parts)

    def predict(self, held: Held, data: Data, X: pd.DataFrame | None) -> Forecasts:
        frame = pd.DataFrame(held.model.predict(fh=self._steps(), X=X))
        if set(frame.columns) == set(data.columns):
            frame = frame[list(data.columns)]
        made = self._by_series(frame, held, data, len(data.columns))
        return {i: np.where(np.abs(values) <= HUGE, values, np.nan) for i, values in made.items()}

    def with_quantiles(self, held: Held, data: Data, made: Forecasts) -> Held:
        """Add the model's own quantiles around the forecasts that it `made`, if they are wanted."""
        if not (self.scaled or self.own_quantiles):
            return held
        asked = FIRST_COVERAGE if self.own_quantiles else FIRST_COVERAGE[:1]
        try:
            given = self._own_bounds(held, data, made, asked)
            quantiles = {i: own_quantiles(made[i], own) for i, own in given.items()}
            if all(map(are_normal, quantiles.values())):  # then all other levels follow exactly
                return held._replace(quantiles=quantiles)
            compared = WIDEST_DEFAULTS if self.coverage == DEFAULT_COVERAGE else self.coverage
            others = sorted({*MORE_COVERAGE, *compared} - {*asked})
            more = self._own_bounds(held, data, made, others)
        except Exception:
            if self.scaled:
                raise
            return held  # some models claim intervals that they cannot give with their options
        intervals = {}
        for instance, own in given.items():
            own |= more[instance]
            quantiles[instance] = own_quantiles(made[instance], own)
            intervals[instance] = given_intervals(made[instance], own, np.array(self.coverage))
        return held._replace(quantiles=quantiles, intervals=intervals)

    def first_row(self, rows: SeriesRows, cutoff: int) -> int:
        """Where training starts: not in a gap, for a model that cannot take one."""
        last = min(rows.last, cutoff)
        first = max(rows.first, last + 1 - (self.max_train_size or len(rows.y)))
        if takes_gaps(self.forecaster):
            return first
        whole = ~np.isnan(rows.between(first, last)).any(axis=1)
        return first + int(np.r_[whole, True].argmax())

    def _selections(self, data: Data, cutoff: int) -> Iterator[dict[Instance, int]]:
        """Yield all series, then those that have not ended, then only ever longer ones."""
        firsts = {i: self.first_row(rows, cutoff) for i, rows in data.series.items()}
        firsts = {
            i: first for i, first in firsts.items() if first <= min(data.series[i].last, cutoff)
        }
        tried, fewest = 0, 0
        while firsts:
            if len(firsts) != tried:
                tried = len(firsts)
                yield firsts
            firsts = {
                instance: first
                for instance, first in firsts.items()
                if data.series[instance].last >= cutoff and cutoff + 1 - first >= fewest
            }
            fewest = max(fewest + 1, fewest * 5 // 4)

    def _fit(self, data: Data, firsts: dict[Instance, int], cutoff: int) -> Held:
        lasts = {instance: min(data.series[instance].last, cutoff) for instance in firsts}
        last = max(lasts.values())
        labels = training_labels(data.calendar, min(firsts.values()), last, self.seasonal)
        y, X = frames(self._filled(data, firsts), firsts, last, labels)
        return Held(
            self.forecaster.clone().fit(y, X=X, fh=self._steps()), firsts, lasts, labels[-1:]
        )

    def _filled(self, data: Data, firsts: dict[Instance, int]) -> Data:
        """The series from their `firsts` on, with no gap if the model takes none."""
        series = {}
        for instance, first in firsts.items():
            rows = data.series[instance]
            y = filled_for(self.forecaster, rows.between(first, rows.last))
            series[instance] = SeriesRows(first, y, rows.X)
        return replace(data, series=series)

    def _own_bounds(
        self, held: Held, data: Data, made: Forecasts, coverage: Sequence[float]
    ) -> dict[Instance, dict[float, Array]]:
        """Ask for intervals. Return each series' bounds (H, d) by the level of their quantile."""
        X = self.future_X(held, data, peek=False)
        bounds = own_intervals(held.model, self._steps(), X, coverage)
        if len(data.columns) > 1:
            bounds = bounds[list(data.columns)]  # by label, or not at all
        levels = (0.5 + np.outer(coverage, [-0.5, 0.5])).round(12).ravel().tolist()
        ends, given = self._by_series(bounds, held, data, len(levels) * len(data.columns)), {}
        for instance in ends.keys() & made.keys():
            by_level = ends[instance].reshape(self.horizon, -1, len(levels)).transpose(2, 0, 1)
            given[instance] = dict(zip(levels, by_level, strict=True))
        return given

    def _by_series(self, frame: pd.DataFrame, held: Held, data: Data, width: int) -> Forecasts:
        """Read rows by position, as labels can be wrong. An ended series needs the right ones."""
        parts = split(frame) if len(data.names) > 1 else dict.fromkeys(held.lasts, frame)
        made = {}
        for instance, part in parts.items():
            lag = held.lasts.get(instance, held.last) - held.last
            if lag == 0 or part.index[0] == following(held.cutoff, lag + 1, 1)[0]:
                if part.shape != (self.horizon, width):
                    raise ValueError(
                        f"{type(self.forecaster).__name__} gave a forecast of shape {part.shape}, "
                        f"where {(self.horizon, width)} was due: a row per step, and y's columns."
                    )
                made[instance] = part.to_numpy(dtype=float)
        return made

    def _steps(self) -> Array:
        return np.arange(1, self.horizon + 1)
