"""The ledger. It grows at one end and is dropped at the other, and each change gives a new one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.arrays import NEVER, Array
from ...common.batch import Batch, Cutoffs, Dated, Outcomes, per_set, rows_of_steps
from ...common.resize import Resize
from ...common.rows import joined
from ...engine.sets import Issued, Open
from ...engine.settings import Settings
from .entries import Entries
from .news import News, news_in
from .pages import Pages
from .spans import Spans

# So many of a series' latest values stay in any case: they warm up a new model, or a replay.
VALUES_KEPT = 400


@dataclass(frozen=True)
class Ledger:
    settings: Settings
    outcomes: Pages[Outcomes]  # by series and date. One that was withdrawn stays, as NaN.
    entries: Pages[Entries]  # by series and cutoff
    spans: Spans

    @classmethod
    def blank(cls, settings: Settings, dimensions: int) -> "Ledger":
        outcomes, cutoffs = Batch.empty(settings.horizon, dimensions, settings.covariates)[:2]
        entries = Entries.of(settings, cutoffs, Issued.blank(settings, cutoffs), cutoffs.series)
        return cls(settings, Pages(outcomes), Pages(entries), Spans.blank(0))

    def with_series(self, count: int) -> "Ledger":
        return replace(self, spans=self.spans.grown(count))

    def with_values_of(self, other: "Ledger") -> "Ledger":
        """Start this blank one with the outcomes that another model has been sent."""
        dates = {"last_value": other.spans.last_value, "forgotten": other.spans.forgotten}
        spans = Spans.blank(len(other.spans)).replace(**dates)
        return replace(self, outcomes=other.outcomes, spans=spans)

    def news_in(self, given: Outcomes, restates: bool = False) -> News:
        return news_in(given, self.outcomes, self.spans, self.settings.horizon, restates)

    def with_outcomes(self, rows: Outcomes) -> "Ledger":
        if not len(rows):
            return self
        spans = self.spans.reaching("last_value", rows.series, rows.position)
        return replace(self, outcomes=self.outcomes.with_rows(rows), spans=spans)

    def with_stand_ins(self, censored: Outcomes) -> "Ledger":
        """Note the `stand_in` of each of these outcomes."""
        if not len(censored):
            return self
        return self.with_outcomes(self.outcomes.at(censored)[1].replace(stand_in=censored.stand_in))

    def with_sets(self, cutoffs: Cutoffs, issued: Issued) -> "Ledger":
        """Add forecasts and their sets. One at a series' last cutoff replaces what was there."""
        if not len(cutoffs):
            return self
        number = self._numbers(cutoffs)
        spans = self.spans.reaching("last", cutoffs.series, cutoffs.position)
        spans = spans.reaching("count", cutoffs.series, number + 1)
        spans.first = spans.first.copy()
        np.minimum.at(spans.first, cutoffs.series, cutoffs.position)

        # Most of a long backtest is beyond the lookback at once, and is not even written.
        if (old := self._is_old(cutoffs, number, spans)).any():
            spans = spans.reaching("dropped", cutoffs.series[old], cutoffs.position[old])
            issued = issued.take(rows_of_steps(np.flatnonzero(~old), self.settings.horizon))
        entries = Entries.of(self.settings, cutoffs.take(~old), issued, number[~old])
        return replace(self, entries=self.entries.with_rows(entries), spans=spans)

    def with_entries(self, entries: Entries) -> "Ledger":
        """Write over those of the same series and cutoffs."""
        return replace(self, entries=self.entries.with_rows(entries))

    def trimmed(self, reached: Array) -> "Ledger":
        """Drop what lies beyond the lookback. Values after the dates `reached` are still due."""
        settings, spans = self.settings, self.spans
        last = spans.last.max(initial=NEVER) - settings.lookback_rows
        entries, gone = self.entries.without(
            lambda page: self._is_old(page, page.number, spans), last
        )
        spans = spans.reaching("dropped", gone.series, gone.position)

        until = np.minimum(spans.last_value, reached) - VALUES_KEPT
        after, before = np.maximum(spans.dropped, spans.first), spans.last + settings.horizon

        def is_unused(page: Outcomes) -> Array:
            aimed_at = (after[page.series] < page.position) & (page.position <= before[page.series])
            return (page.position <= until[page.series]) & ~aimed_at

        outcomes, gone = self.outcomes.without(is_unused, until.max(initial=NEVER))
        spans = spans.reaching("forgotten", gone.series, gone.position)
        return Ledger(settings, outcomes, entries, spans)

    def values_between(self, after: Array, until: Array) -> Outcomes:
        """Each series' outcomes after one date and up to another, as a door would hand them in."""

        def is_wanted(page: Outcomes) -> Array:
            return (after[page.series] < page.position) & (page.position <= until[page.series])

        first = after[after < np.minimum(until, self.spans.last_value)].min(initial=-NEVER) + 1
        rows = self.outcomes.select(is_wanted, first)
        return Outcomes(rows.series, rows.position, rows.y, rows.revised, rows.censored)

    def latest_values(self, rows: int) -> Outcomes:
        """Those of each series' last so many rows."""
        last = self.spans.last_value
        return self.values_between(np.maximum(last - rows, NEVER), last)

    def recall(self, sets: Open) -> Open:
        """Give open sets their forecasts, and their bounds as they were shown."""
        found = list(self.entries.locate(Dated(sets.series, sets.issued.cutoff)))
        own = joined([page.at_steps(rows, sets.issued.step[place]) for place, page, rows in found])
        own = own.take(np.concatenate([place for place, _, _ in found]).argsort()).in_data_units()
        shown = own.issued()
        # Where none was shown, a slim set was the whole line, and another keeps its own.
        other = shown.reach.map(lambda side: np.full(side.shape, np.inf))
        other = other if sets.is_slim else sets.issued.reach
        issued = sets.issued.replace(
            forecast=shown.forecast,
            correction=shown.correction,
            reach=other.unless(shown.counted, shown.reach),
            counted=shown.counted,
            limits=shown.limits,
        )
        covariates, rivals = own.known_covariates(self.settings), sets.rivals
        if rivals is not None:
            columns = {"own": own.quantiles, "given": own.intervals}
            rivals = rivals.replace(
                **{k: c if c is None else per_set(c) for k, c in columns.items()}
            )
        covariates = None if covariates is None else per_set(covariates)
        return sets.replace(issued=issued, covariates=covariates, rivals=rivals)

    def sets_at(self, cutoffs: Array) -> Issued:
        """All steps of the series that have a forecast from their `cutoffs`, as they were shown."""
        series = np.arange(min(len(cutoffs), len(self.spans)))
        held, entries = self.entries.at(Dated(series, cutoffs[series]))
        return entries.take(held).issued()

    def resized(self, settings: Settings, resize: Resize) -> "Ledger":
        spans = self.spans
        if resize.numbers is not None:
            spans = spans.take(np.flatnonzero(resize.numbers[: len(spans)] >= 0))
        return Ledger(settings, self.outcomes.resized(resize), self.entries.resized(resize), spans)

    def of_series(self, series: Array) -> "Ledger":
        """A ledger of only these series, which are ascending and are numbered anew."""
        if len(series) == len(self.spans):
            return self
        kept = np.isin(np.arange(len(self.spans)), series)
        return self.resized(self.settings, Resize.keeping(kept))

    def export(self) -> dict[str, Any]:
        return {name: getattr(self, name).export() for name in ("outcomes", "entries", "spans")}

    def restored(self, saved: dict[str, Any]) -> "Ledger":
        """Fill this blank one."""
        outcomes = self.outcomes.restored(saved["outcomes"])
        entries = self.entries.restored(saved["entries"])
        return Ledger(self.settings, outcomes, entries, Spans.restored(saved["spans"]))

    def _numbers(self, cutoffs: Dated) -> Array:
        """Count on from each series' last cutoff, which may be among these again."""
        order = np.lexsort((cutoffs.position, cutoffs.series))
        series, position = cutoffs.series[order], cutoffs.position[order]
        first = series.searchsorted(series)
        again = position[first] <= self.spans.last[series]
        number = np.empty(len(order), np.int64)
        number[order] = self.spans.count[series] - again + np.arange(len(order)) - first
        return number

    def _is_old(self, cutoffs: Dated, number: Array, spans: Spans) -> Array:
        settings = self.settings
        by_count = number < spans.count[cutoffs.series] - settings.lookback
        return by_count & (cutoffs.position < spans.last[cutoffs.series] - settings.lookback_rows)
