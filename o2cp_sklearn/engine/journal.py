"""Corrections: the last rows are kept as data, so that what was learned from them can be redone."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.arrays import LATE_ROWS, NEVER, Array
from ..common.stretch import Events, Origins, Outcomes, joined, no_origins, rows_in, updated
from .calibration import Calibration
from .events import SILENT, Hooks
from .path import Reach
from .record import Record
from .shown import shown_of

SETTLED_AT_ONCE = 8  # rows, since a run of many costs less than many runs
ROUTINE_CORRECTIONS = 15  # of a series, on as many dates


@dataclass(frozen=True)
class Journal:
    """`current` is `settled` after the events held here. Never changed in place.

    An event stays until the latest date is `LATE_ROWS` past its own, or past its arrival if later.

    After a correction, `current` learns from the sets that the right values would have given, and
    `settled` from those that were shown. So the error leaves no trace, and yet if corrections never
    stop, all but the latest misses are those of the sets shown, as the guarantee needs.
    """

    current: Calibration
    settled: Calibration
    outcomes: Outcomes
    origins: Origins  # with the sets that were shown

    @classmethod
    def of(cls, calibration: Calibration) -> "Journal":
        """Start one that can correct nothing that `calibration` has learned so far."""
        origins = no_origins(calibration.settings.horizon, calibration.dimensions)
        outcomes = calibration.waiting.take(slice(0))._replace(arrived=origins.position)
        return cls(calibration, calibration, outcomes, origins._replace(arrived=origins.position))

    def grown(self, keys: Array, live_from: Array | int = -NEVER) -> "Journal":
        current, settled = (each.grown(keys, live_from) for each in (self.current, self.settled))
        return replace(self, current=current, settled=settled)

    def run(
        self, outcomes: Outcomes, origins: Origins, hooks: Hooks
    ) -> tuple["Journal", Reach | None]:
        """As `Calibration.run`. A value that has come before changes nothing."""
        if not len(before := self.current.positions()):
            return self, None
        after = before.copy()
        np.maximum.at(after, origins.series, origins.position)
        # A series that is calibrated alone has its own latest date.
        behind = (after.max() - after) * (after > NEVER) * (not self.current.settings.pooled)
        outcomes, origins = (_stamped(each, behind, before.max()) for each in (outcomes, origins))
        journal, cut, reaches = self, int(after.max()) - LATE_ROWS, []

        # What is old as it comes is settled at once, so a long backtest is not run twice.
        old, early = (_before(each, cut) for each in (outcomes, origins))
        if old.any() or early.any():
            own = _on(np.flatnonzero(early), hooks)
            current, reach = self.current.run(outcomes.take(old), origins.take(early), own)
            journal, reaches = replace(self.since(cut), current=current, settled=current), [reach]
        own = _on(np.flatnonzero(~early), hooks)
        journal, reach = journal.noting(outcomes.take(~old), origins.take(~early), own)
        if reach and reaches and reaches[0]:
            order = np.argsort(~early, kind="stable").argsort()
            reach = Reach(*np.concatenate([reaches[0], reach], axis=1)[:, order])

        if any(_before(each, cut - SETTLED_AT_ONCE).any() for each in journal.events()):
            events: Any = journal.as_forecast_from(), journal.origins
            outcomes, origins = (each.take(_before(each, cut)) for each in events)
            settled, _ = journal.settled.run(outcomes, origins, SILENT._replace(as_shown=True))
            journal = replace(journal.since(cut), settled=settled)
        return journal, reach

    def corrected(
        self, values: Outcomes, remade: Origins | None = None, revised: Outcomes | None = None
    ) -> "Journal":
        """Learn again, with `values` in place of those that came. The report is of what was shown.

        A door that can forecast again gives the `remade` origins, and what is `revised` of them.
        """
        positions, rows = self.current.positions(), rows_in(self.outcomes, values)
        reached = positions[values.series]
        in_time = (rows >= 0) & (values.position >= reached - LATE_ROWS)
        if late := np.count_nonzero(~in_time & (values.position <= reached)):
            warnings.warn(
                f"{late} values were corrected more than {LATE_ROWS} rows after their dates, too "
                "late to change the intervals or the report. What the old values taught fades "
                "with time. To be rid of it now, calibrate again from the corrected history.",
                stacklevel=2,
            )
        if not in_time.any():
            return self
        outcomes = _with_first(self.outcomes, rows[in_time], reached[in_time])
        journal = replace(self, outcomes=_written(outcomes, values.take(in_time), "y"))
        if remade and revised:
            rare = ~journal.routine()
            outcomes = _written(journal.outcomes, revised.take(rare[revised.series]), "revised")
            remade = remade.take(rare[remade.series])
            origins = _written(self.origins, remade, "forecast", "spread", "quantiles")
            journal = replace(self, outcomes=outcomes, origins=origins)
        touched = np.full(len(positions), self.current.settings.pooled)
        touched[values.series[in_time]] = True
        outcomes, origins = journal.as_forecast_from(), journal.origins
        events = outcomes.take(touched[outcomes.series]), origins.take(touched[origins.series])
        again = self.settled.run(*events, SILENT)[0]
        return replace(journal, current=self.current.with_series(again, touched))

    def routine(self) -> Array:
        """For each series, whether it is corrected as a rule."""
        series, when = self.outcomes.series, self.outcomes.corrected
        dates = np.zeros((2, 0)) if when is None else np.array([series, when])[:, ~np.isnan(when)]
        series = np.unique(dates, axis=1)[0].astype(np.int64)
        return np.bincount(series, minlength=len(self.current.keys)) >= ROUTINE_CORRECTIONS

    def as_forecast_from(self) -> Outcomes:
        """The outcomes, with their first reports where the next forecasts will rest on such too.

        A past that is cleaner than the present would teach intervals that are too narrow.
        """
        if (first := self.outcomes.first) is not None:
            first = np.where(self.routine()[self.outcomes.series, None], first, np.nan)
        return self.outcomes._replace(first=first)

    def export(self) -> dict[str, Any]:
        return self.current.export() | {
            "journal": {
                "settled": self.settled.export(),
                "outcomes": self.outcomes._asdict(),
                "origins": self.origins._asdict(),
            }
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Journal":
        current = Calibration.restored({k: part for k, part in state.items() if k != "journal"})
        if not (saved := state.get("journal")):  # an estimator that runs its last origins again
            return cls.of(current)
        events = Outcomes(**saved["outcomes"]), Origins(**saved["origins"])
        return cls(current, Calibration.restored(saved["settled"]), *events)

    def noting(
        self, outcomes: Outcomes, origins: Origins, hooks: Hooks
    ) -> tuple["Journal", Reach | None]:
        center = np.empty(origins.forecast.shape)
        shown = np.empty((*origins.spread.shape, len(self.current.settings.coverage), 3))

        def issued(rows: Array, record: Record) -> None:
            center[rows], shown[rows] = shown_of(record)
            hooks.issued(rows, record)

        current, reach = self.current.run(outcomes, origins, hooks._replace(issued=issued))
        paths = reach and np.array(reach).transpose(1, 4, 3, 0, 2)
        origins = origins._replace(center=center, shown=shown, shown_paths=paths)
        recent = outcomes.position >= self.current.positions()[outcomes.series] - LATE_ROWS
        outcomes = outcomes.take(recent & ~np.isnan(outcomes.y.sum(axis=1)))
        outcomes = joined(self.outcomes, outcomes.take(rows_in(self.outcomes, outcomes) < 0))
        return Journal(current, self.settled, outcomes, updated(self.origins, origins)), reach

    def events(self) -> tuple[Any, Any]:
        return self.outcomes, self.origins

    def since(self, cut: int) -> "Journal":
        outcomes, origins = (each.take(~_before(each, cut)) for each in self.events())
        return replace(self, outcomes=outcomes, origins=origins)


def _stamped(events: Any, behind: Array, latest: int) -> Any:
    return events._replace(arrived=np.maximum(events.position + behind[events.series], latest))


def _before(events: Outcomes | Origins, cut: int) -> Array:
    assert events.arrived is not None
    return events.arrived < cut


def _on(rows: Array, hooks: Hooks) -> Hooks:
    """The hooks for a run of only those `rows` of the origins."""
    return hooks._replace(issued=lambda own, record: hooks.issued(rows[own], record))


def _with_first(outcomes: Outcomes, rows: Array, reached: Array) -> Outcomes:
    """Note the values of those `rows` that are about to be corrected for the first time."""
    first = np.nan * outcomes.y if outcomes.first is None else outcomes.first.copy()
    when = first[:, 0].copy() if outcomes.corrected is None else outcomes.corrected.copy()
    new = np.isnan(when[rows])
    first[rows[new]], when[rows[new]] = outcomes.y[rows[new]], reached[new]
    return outcomes._replace(first=first, corrected=when)


def _written(held: Events, new: Events, *fields: str) -> Events:
    """Lay the numbers of `new` over the `fields` of the same events, where they are not NaN."""
    rows, changed = rows_in(held, new), {}
    for name in fields:
        if getattr(held, name) is not None and getattr(new, name) is not None:
            column, given = getattr(held, name).copy(), getattr(new, name)[rows >= 0]
            column[rows[rows >= 0]] = np.where(np.isnan(given), column[rows[rows >= 0]], given)
            changed[name] = column
    return held._replace(**changed)
