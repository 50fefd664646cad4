"""The rows that one wrapped model is fitted on, by position on their calendar."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...calendars import Calendar, check_gap, warn_if_far
from ...common.arrays import Array
from ..frames import Instance, part_of, stacked

Parts = dict[Instance, pd.DataFrame]
SMALL_REVISION = 0.25  # of a series' usual change from one row to the next


class SeriesRows(NamedTuple):
    """One series, with NaN for skipped rows. `X` is indexed by position, and may reach past `y`."""

    first: int
    y: Array  # (T, d)
    X: pd.DataFrame | None

    @property
    def last(self) -> int:
        return self.first + len(self.y) - 1

    def between(self, first: int, last: int) -> Array:
        return self.y[max(first - self.first, 0) : max(last + 1 - self.first, 0)]

    def at(self, positions: Array) -> Array:
        """The values (n, d) there, with NaN outside the series."""
        inside = (self.first <= positions) & (positions <= self.last)
        return np.where(inside[:, None], self.y[(positions - self.first) * inside], np.nan)

    def X_at(self, positions: Array, known_until: float = np.inf) -> pd.DataFrame:
        """Return X at `positions`, repeating the last row that is known or may be used."""
        assert self.X is not None
        places = self.X.index.searchsorted(np.minimum(positions, known_until), side="right") - 1
        return self.X.iloc[np.maximum(places, 0)]


@dataclass(frozen=True)
class Data:
    calendar: Calendar
    names: tuple[Hashable, ...]  # of the index's levels as the model sees them, time last
    columns: tuple[Hashable, ...]
    X_columns: tuple[Hashable, ...] | None  # a model that was fitted without X ignores it
    series: dict[Instance, SeriesRows] = field(default_factory=dict)

    @property
    def last(self) -> int:
        return max(rows.last for rows in self.series.values())

    def extended(self, y: Parts, X: Parts) -> "Data":
        """Add new rows and series, and take over values that were late or are corrected."""
        series = self.series.copy()
        for instance, part in y.items():
            positions, held = self.calendar.positions(part.index), series.get(instance)
            values = part[list(self.columns)].to_numpy(dtype=float)
            if held is None:
                check_gap(self.calendar, positions)
                if self.series:
                    warn_if_far(self.calendar, self.last, positions)
                held = SeriesRows(int(positions[0]), values[:0], None)
            else:
                _check_numbering(part.index, held, positions, values)
                check_gap(self.calendar, np.r_[held.last, positions[positions > held.last]])
                warn_if_far(self.calendar, held.last, positions)
                _warn_of_blanks(held, positions, values)
            series[instance] = _merged(held, positions, values)
        data = replace(self, series=series).with_X({i: part_of(X, i) for i in y})
        for instance in y:
            known = self.series[instance].last if instance in self.series else -np.inf
            data.require_X(data.series[instance], known)
        return data

    def with_X(self, X: dict[Instance, pd.DataFrame | None]) -> "Data":
        """Lay `X` over the rows held."""
        parts = {}
        for instance, part in X.items() if self.X_columns is not None else ():
            if part is None or part.empty or instance not in self.series:
                continue
            if set(part.columns) != set(self.X_columns or ()):
                raise self.other_columns(part)
            if (closed := self.calendar.is_closed(part.index, "X")).any():
                part = part[~closed]
            if tuple(part.columns) != self.X_columns:
                part = part[list(self.X_columns or ())]
            parts[instance] = part.set_axis(self.calendar.positions(part.index, "X")).copy()
        return self.with_rows_of_X(parts)

    def with_guesses(self, X: Parts) -> "Data":
        """As `with_X`. A column that the model forecasts itself may be left out."""
        whole: dict[Instance, pd.DataFrame | None] = {}
        for instance, part in X.items() if self.X_columns is not None else ():
            rows = self.series[instance]
            latest = rows.X_at(np.full(len(part), rows.last)).set_axis(part.index)
            whole[instance] = part.join(latest[latest.columns.difference(part.columns)])
        return self.with_X(whole)

    def with_rows_of_X(self, parts: Parts) -> "Data":
        """As `with_X`, for rows that are checked and numbered."""
        series = self.series.copy()
        for instance, part in parts.items():
            series[instance] = series[instance]._replace(X=laid_over(series[instance].X, part))
        return replace(self, series=series) if parts else self

    def with_y_of(self, other: "Data") -> "Data":
        """The series of `other`, with the X of these."""
        series = {i: rows._replace(X=self.series[i].X) for i, rows in other.series.items()}
        return replace(self, series=series)

    def X_ahead(self, horizon: int) -> Parts:
        """The rows that have been given for the next dates of each series."""
        parts = (
            (instance, rows.X.loc[rows.last + 1 : rows.last + horizon])
            for instance, rows in self.series.items()
            if rows.X is not None and len(rows.X) and rows.X.index[-1] > rows.last
        )
        return {instance: part.copy() for instance, part in parts if len(part)}

    def X_differs_from(self, given: Parts) -> bool:
        """Whether rows that were `given` ahead have turned out otherwise."""
        for instance, guess in given.items():
            rows = self.series[instance]
            guess = guess.loc[: rows.last]
            real = rows.X_at(guess.index.to_numpy())
            for name in guess:
                if is_numeric_dtype(guess[name]) and is_numeric_dtype(real[name]):
                    both = guess[name].to_numpy(float), real[name].to_numpy(float)
                    same = np.allclose(*both, rtol=1e-6, atol=0, equal_nan=True)
                else:
                    same = list(map(str, guess[name])) == list(map(str, real[name]))
                if not same:
                    return True
        return False

    def has_X(self, positions: Array) -> bool:
        held = (self.series[i].X for i in self.running(positions[0] - 1))
        return all(X is not None and np.isin(positions, X.index).all() for X in held)

    def running(self, cutoff: int) -> set[Instance]:
        return {i for i, rows in self.series.items() if rows.first <= cutoff <= rows.last}

    def other_columns(self, X: pd.DataFrame) -> ValueError:
        return ValueError(
            f"X must have the columns seen in fit, {list(self.X_columns or ())}; "
            f"got {X.columns.tolist()}."
        )

    def require_X(self, rows: SeriesRows, after: float) -> None:
        if self.X_columns is not None:
            seen = rows.first + np.flatnonzero(~np.isnan(rows.y).all(axis=1))
            seen = seen[seen > after]
            lacking = seen if rows.X is None else seen[~np.isin(seen, rows.X.index)]
            if len(lacking):
                raise ValueError(
                    f"The model uses X, so X needs a row for each value of y; {len(lacking)} are "
                    f"missing, the first at {self.label(lacking[0])}."
                )

    def trimmed(self, keep: int, since: float) -> "Data":
        """Keep each series' last `keep` rows, and all from the position `since`."""
        series = {}
        for instance, rows in self.series.items():
            first, X = int(max(min(rows.last + 1 - keep, since), rows.first)), rows.X
            if X is not None:
                X = X.iloc[max(X.index.searchsorted(first, side="right") - 1, 0) :].copy()
            series[instance] = SeriesRows(first, rows.between(first, rows.last).copy(), X)
        return replace(self, series=series)

    def label(self, position: int) -> Any:
        return self.calendar.labels(np.array([position]))[0]

    def export(self) -> dict[str, Any]:
        series = {instance: rows._asdict() for instance, rows in self.series.items()}
        return vars(self) | {"calendar": self.calendar.export(), "series": series}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Data":
        series = {instance: SeriesRows(**rows) for instance, rows in state["series"].items()}
        return replace(cls(**state), calendar=Calendar.restored(state["calendar"]), series=series)


def laid_over(old: pd.DataFrame | None, new: pd.DataFrame) -> pd.DataFrame:
    if old is None:
        return new
    both = stacked([old, new])
    if both.index.is_monotonic_increasing and both.index.is_unique:
        return both
    return both[~both.index.duplicated(keep="last")].sort_index()


def _merged(held: SeriesRows, positions: Array, given: Array) -> SeriesRows:
    """A NaN never replaces a value. Rows from before the first are dropped."""
    rows, given = positions[positions >= held.first] - held.first, given[positions >= held.first]
    added = np.full((max(positions[-1] - held.last, 0), given.shape[1]), np.nan)
    y = np.vstack([held.y, added])
    y[rows] = np.where(np.isnan(given), y[rows], given)
    return held._replace(y=y)


def _warn_of_blanks(held: SeriesRows, positions: Array, values: Array) -> None:
    if (np.isnan(values).all(axis=1) & ~np.isnan(held.at(positions)).all(axis=1)).any():
        warnings.warn(
            "y is NaN at dates that had a value. The wrapped model keeps the old one, and so do "
            "the intervals. To be rid of a wrong value, send a better one.",
            stacklevel=2,
        )


def _check_numbering(index: pd.Index, held: SeriesRows, positions: Array, values: Array) -> None:
    """Refuse rows numbered from 0, as after `reset_index`, unless they are the old rows again."""
    if index.dtype.kind not in "iu" or index[0] != 0 or positions[0] > held.last:
        return
    old, reaches_cutoff = held.at(positions), positions[-1] >= held.last
    known = ~np.isnan(old + values)
    old, new = old[known], values[known]

    # A whole history may come back revised throughout, as seasonally adjusted figures do.
    usual_change = np.abs(np.diff(old)).mean() if reaches_cutoff and len(old) > 1 else 0
    same = np.isclose(new, old, rtol=1e-6, atol=SMALL_REVISION * usual_change)
    # New rows often have the commonest value too, such as a slow seller's 0, so it is no evidence.
    distinct, counts = np.unique(held.y[~np.isnan(held.y)], return_counts=True)
    commonest = distinct[counts == max(counts.max(initial=0), 2)]
    recognised = np.count_nonzero(same & ~np.isin(old, commonest[:1]))
    if np.count_nonzero(~same) > recognised or positions[-1] < held.first:
        raise ValueError(
            "y is numbered from 0, and its values are not those that the model has for these rows. "
            "If they are new rows, number them on from the cutoff, or pass y.to_numpy(). If they "
            "replace the whole history, call fit."
        )
