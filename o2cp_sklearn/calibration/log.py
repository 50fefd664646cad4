"""The latest outcomes and forecasts, kept so that they can be run again after a correction.

Here it is decided whether a value is new, a repeat, a correction, or one that comes too late.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import LATE_ROWS, NEVER, Array
from ..common.batch import Batch, Cutoffs, Events, Outcomes, per_cutoff, rows_in, updated
from ..common.resize import Resize
from ..common.rows import joined
from ..engine.sets import Issued

ROUTINE_CORRECTIONS = 15  # of a series, on as many dates


def repeats(outcomes: Outcomes) -> Array:
    """Which values are the `previous` ones again. A file may have held them in single precision."""
    old, new = outcomes.previous, outcomes.y
    assert old is not None
    with np.errstate(over="ignore"):
        rounded = (old.astype(np.float32) == new) | (new.astype(np.float32) == old)
    same = (rounded | (np.abs(old - new) <= 1e-12 * np.abs(new))).all(axis=1)
    if outcomes.censored is not None:
        same &= outcomes.censored == outcomes.was_censored
    return same


def corrections_among(outcomes: Outcomes) -> Outcomes:
    """The values that replace others. NaN withdraws one."""
    if outcomes.previous is None:
        return outcomes.take(slice(0))
    known = outcomes.take(~np.isnan(outcomes.previous.sum(axis=1)))
    return known.take(~repeats(known))


def stamped(batch: Batch, reached: Array, pooled: bool) -> tuple[Batch, int]:
    """Fill in `arrived`, the date from which a row's age counts. Return the latest date too.

    `reached` is how far each series had come before this batch. A row that comes late counts from
    the latest of those dates, so that it too can be corrected for a while.
    """
    after = reached.copy()
    np.maximum.at(after, batch.cutoffs.series, batch.cutoffs.position)
    # A series that is calibrated alone has its own latest date.
    behind = (after.max() - after) * (after > NEVER) * (not pooled)

    def dated(rows: Events) -> Events:
        return rows.replace(arrived=np.maximum(rows.position + behind[rows.series], reached.max()))

    return Batch(dated(batch.outcomes), dated(batch.cutoffs)), int(after.max())


def arrived_before(rows: "Batch | Log", date: int) -> tuple[Array, Array]:
    """Return masks of the outcomes, and of the cutoffs, that arrived before `date`."""
    assert rows.outcomes.arrived is not None
    assert rows.cutoffs.arrived is not None
    return rows.outcomes.arrived < date, rows.cutoffs.arrived < date


class Log(NamedTuple):
    """A row stays until the latest date is `LATE_ROWS` past its own, or past its arrival."""

    outcomes: Outcomes
    cutoffs: Cutoffs  # with the sets that were shown

    @classmethod
    def empty(cls, no_rows: Batch) -> "Log":
        none = no_rows.cutoffs.position
        return cls(no_rows.outcomes.replace(arrived=none), no_rows.cutoffs.replace(arrived=none))

    def with_rows(self, batch: Batch, issued: Issued, reached: Array) -> "Log":
        """Add the values that are new and in time, and the cutoffs with the sets `issued`.

        `reached` is how far the series had come before, so all of a new one's history is in time.
        """
        outcomes, horizon = batch.outcomes, batch.cutoffs.forecast.shape[1]
        in_time = outcomes.position >= reached[outcomes.series] - LATE_ROWS
        outcomes = outcomes.take(in_time & ~np.isnan(outcomes.y.sum(axis=1)))
        outcomes = joined([self.outcomes, outcomes.take(rows_in(self.outcomes, outcomes) < 0)])
        shown = issued.shown().map(lambda column: per_cutoff(column, horizon))
        return Log(outcomes, updated(self.cutoffs, batch.cutoffs.replace(shown=shown)))

    def corrected(self, batch: Batch, reached: Array) -> tuple["Log", Array]:
        """Write the batch's corrections over the old values. Return those series too."""
        values, remade = corrections_among(batch.outcomes), batch.remade
        rows, reached = rows_in(self.outcomes, values), reached[values.series]
        in_time = (rows >= 0) & (values.position >= reached - LATE_ROWS)
        if late := np.count_nonzero(~in_time & (values.position <= reached)):
            warnings.warn(
                f"{late} values were corrected more than {LATE_ROWS} rows after their dates, too "
                "late to change the intervals or the report. What the old values taught fades "
                "with time. To be rid of it now, calibrate again from the corrected history.",
                stacklevel=2,
            )
        if not in_time.any():
            return self, values.series[:0]
        outcomes = _noting_first_reports(self.outcomes, rows[in_time], reached[in_time])
        outcomes.y[rows[in_time]] = values.y[in_time]
        if values.censored is not None:
            held = outcomes.censored
            outcomes.censored = np.zeros(len(outcomes), bool) if held is None else held.copy()
            outcomes.censored[rows[in_time]] = values.censored[in_time]
        outcomes = outcomes.take(~np.isnan(outcomes.y.sum(axis=1)))
        cutoffs, routine = self.cutoffs, _routinely_corrected(outcomes)
        if remade:  # for series that are seldom corrected
            new = remade.take(
                *(~np.isin(rows.series, routine) for rows in (remade.outcomes, remade.cutoffs))
            )
            outcomes = _written(outcomes, new.outcomes, "revised")
            columns = "forecast", "spread", "quantiles", "intervals"
            cutoffs = _written(cutoffs, new.cutoffs, *columns)
        return Log(outcomes, cutoffs), values.series[in_time]

    def to_run_again(self) -> Batch:
        """The rows, with their first reports where the next forecasts will rest on such too.

        A past that is cleaner than the present would teach intervals that are too narrow.
        """
        outcomes = self.outcomes
        if outcomes.first_report is not None:
            routine = np.isin(outcomes.series, _routinely_corrected(outcomes))[:, None]
            first = np.where(routine, outcomes.first_report, np.nan)
            outcomes = outcomes.replace(first_report=first)
        return Batch(outcomes, self.cutoffs)

    def since(self, date: int) -> "Log":
        outcomes, cutoffs = arrived_before(self, date)
        return Log(self.outcomes.take(~outcomes), self.cutoffs.take(~cutoffs))

    def resized(self, resize: Resize) -> "Log":
        return Log(self.outcomes.resized(resize), self.cutoffs.resized(resize))

    def export(self) -> dict[str, Any]:
        cutoffs = self.cutoffs.export()
        if shown := cutoffs["shown"]:  # most centres are the forecasts, and one value packs well
            same = shown["center"] == cutoffs["forecast"]
            shown["center"] = np.where(same, np.inf, shown["center"])
        return {"outcomes": self.outcomes.export(), "origins": cutoffs}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Log":
        cutoffs = Cutoffs.restored(state["origins"])
        if (shown := cutoffs.shown) is not None:
            shown.center = np.where(shown.center == np.inf, cutoffs.forecast, shown.center)
        return cls(Outcomes.restored(state["outcomes"]), cutoffs)


def _routinely_corrected(outcomes: Outcomes) -> Array:
    """The series that are corrected as a rule."""
    assert outcomes.corrected_at is not None
    pairs = np.array([outcomes.series, outcomes.corrected_at])[:, ~np.isnan(outcomes.corrected_at)]
    series, dates = np.unique(np.unique(pairs, axis=1)[0], return_counts=True)
    return series[dates >= ROUTINE_CORRECTIONS]


def _noting_first_reports(outcomes: Outcomes, rows: Array, reached: Array) -> Outcomes:
    """Return a copy that remembers the values of those `rows` which were never corrected yet."""
    first, when = outcomes.first_report, outcomes.corrected_at
    first = np.nan * outcomes.y if first is None else first.copy()
    when = first[:, 0].copy() if when is None else when.copy()
    new = np.isnan(when[rows])
    first[rows[new]], when[rows[new]] = outcomes.y[rows[new]], reached[new]
    return outcomes.replace(y=outcomes.y.copy(), first_report=first, corrected_at=when)


def _written(held: Events, new: Events, *columns: str) -> Events:
    """Lay the numbers of `new` over the `columns` of the same rows, where they are not NaN."""
    rows, changed = rows_in(held, new), {}
    for name in columns:
        if getattr(held, name) is not None and getattr(new, name) is not None:
            column, given = getattr(held, name).copy(), getattr(new, name)[rows >= 0]
            column[rows[rows >= 0]] = np.where(np.isnan(given), column[rows[rows >= 0]], given)
            changed[name] = column
    return held.replace(**changed)
