"""Open sets: those that were issued and wait for their outcomes, filed by the date aimed at."""

import warnings
from typing import Any, Self

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import LATE_ROWS, Array
from ..common.batch import Cutoffs, Dated, rows_in
from ..common.resize import Resize
from ..common.rows import groups, joined
from ..common.state import Stateful
from .sets import Issued, Open, by_set
from .settings import Settings

LONE_DATES_PER_FILE = 32  # a lone series has few sets a date, and many small files would be slow
MOST_EXPIRED = 10_000


class OpenSets(Stateful):
    """A file holds the parts that were added to it. They are never edited, so copies share them."""

    saved = ("files", "expired")
    shared = ("files",)

    def __init__(self, settings: Settings, dimensions: int) -> None:
        self.settings, self.dimensions = settings, dimensions
        self.dates_per_file = 1 if settings.pooled else LONE_DATES_PER_FILE
        self.files: dict[int, tuple[Open, ...]] = {}
        self.expired = Dated(*np.zeros((2, 0), np.int64))  # the latest dates that were given up

    def __len__(self) -> int:
        return sum(len(part) for parts in self.files.values() for part in parts)

    def file(self, sets: Open, but: Array | None = None) -> None:
        """File those that have a forecast, other than the rows in `but`."""
        waits = sets.expected.copy()
        if but is not None:
            waits[but] = False
        rows = np.flatnonzero(waits)
        for key, own in groups(sets.issued.position[rows] // self.dates_per_file):
            self.files[key] = (*self.files.get(key, ()), sets.take(rows[own]))

    def pop(self, first: int, last: int) -> list[Open]:
        """Take out the files that may hold sets which aim at these dates, or between them."""
        first, last = first // self.dates_per_file, last // self.dates_per_file
        keys = sorted(key for key in self.files if first <= key <= last)
        return [part for key in keys for part in self.files.pop(key)]

    def withdraw(self, cutoff: int, series: Array) -> None:
        """Drop what `series` issued at `cutoff`."""
        for part in self.pop(cutoff + 1, cutoff + self.settings.horizon):
            self.file(part, but=np.isin(part.series, series) & (part.issued.cutoff == cutoff))

    def expire(self, positions: Array) -> None:
        """Give up the sets that their series, now at `positions`, have left too far behind."""
        last = (int(positions.max()) - LATE_ROWS - 1) // self.dates_per_file
        for key in sorted(key for key in self.files if key <= last):
            sets = joined(self.files[key])
            if (left := sets.issued.position < positions[sets.series] - LATE_ROWS).any():
                del self.files[key]
                self.file(sets, but=left)
                dates, series = np.unique([sets.issued.position[left], sets.series[left]], axis=1)
                self.expired = joined([self.expired, Dated(series, dates)]).tail(MOST_EXPIRED)

    def warn_of_late(self, outcomes: Dated) -> None:
        """Name, once each, those whose sets were given up. Any other old value is a repeat."""
        if len(self.expired) and (came := rows_in(outcomes, self.expired) >= 0).any():
            self.expired = self.expired.take(~came)
            warnings.warn(
                f"{came.sum()} values came more than {LATE_ROWS} rows after their dates, too late "
                "to be judged. If that keeps happening the intervals stop adapting: forecast from "
                "the last date whose value is known, with a longer horizon.",
                stacklevel=2,
            )

    def issued_at(self, cutoffs: Array) -> Issued:
        """All steps of the series that have sets open from their `cutoffs`, as they were shown."""
        horizon = self.settings.horizon
        parts = [
            part.as_shown(np.flatnonzero(part.issued.cutoff == cutoffs[part.series]))
            for parts in self.files.values()
            for part in parts
        ]
        series = np.unique(np.concatenate([cutoffs[:0], *(part.series for part in parts)]))
        nothing = np.full((len(series), horizon, self.dimensions), np.nan)
        blank = Cutoffs(series, cutoffs[series], nothing, nothing[..., 0])
        issued = Issued.blank(self.settings, blank)
        for part in parts:
            issued.put(series.searchsorted(part.series) * horizon + part.step, part)
        return issued

    def export(self) -> dict[str, Any]:
        files = {key: joined(parts).export() for key, parts in self.files.items()}
        return {"files": files, "expired": self.expired.export()}

    def restore(self, state: dict[str, Any]) -> None:
        self.files = {key: (Open.restored(sets),) for key, sets in state["files"].items()}
        self.expired = Dated.restored(state["expired"])

    def take_over(self, old: Self, resize: Resize) -> None:
        super().take_over(old, resize)
        if resize.numbers is not None or "column" in resize:
            moved = {key: joined(parts).resized(resize) for key, parts in old.files.items()}
            self.files = {key: (sets,) for key, sets in moved.items() if len(sets)}

    def start_new_levels(self, window: ScoreWindow, resize: Resize) -> None:
        """Give a new level the set that a fresh method would have issued. No report counts it.

        Where tails are split, the method starts afresh at all levels, and the bounds stay.
        """
        settings, tails = self.settings, self.settings.score.tails
        added, allowed = resize.places["level"] < 0, settings.first_admissible_set(window)
        fresh = added | ("tail" in resize)
        for key, (sets,) in self.files.items():
            sets = sets.map(np.array)
            issued, columns = sets.issued, settings.columns_of(sets.issued.step)
            nominal = (allowed.nominal + allowed.offset).take(columns, axis=-1)
            with np.errstate(invalid="ignore"):
                reach = settings.score.reach(nominal, issued.scale, sets.grid)
            issued.reach = issued.reach.unless(added, reach)
            sets.chosen[:, fresh] = sets.threshold[:, fresh] = by_set(nominal, tails)[:, fresh]
            memo = (
                np.zeros((0, len(columns))) if allowed.memo is None else allowed.memo[..., columns]
            )
            memo = by_set(memo.astype(float), tails)
            sets.memo = memo if "tail" in resize else resize.wherever_levels_are(sets.memo, memo)
            self.files[key] = (sets,)
