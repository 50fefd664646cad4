"""Open sets: those that were issued and wait for their outcomes, filed by the date aimed at."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, Self

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.resize import Resize
from ..common.rows import groups, joined
from ..common.state import Stateful
from .sets import Open, Recall, by_set
from .settings import Settings

LONE_DATES_PER_FILE = 32  # a lone series has few sets a date, and many small files would be slow
FEW_SETS = 500  # parts up to this size are joined for saving, since each array adds to a file


class OpenSets(Stateful):
    """A file holds the parts that were added to it. They are never edited, so copies share them.

    Between calls a pool's parts are *slim*: they leave to the ledger all that it holds.
    """

    saved = shared = ("files",)

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.dates_per_file = 1 if settings.pooled else LONE_DATES_PER_FILE
        self.files: dict[int, tuple[Open, ...]] = {}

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

    def pop_whole(self, first: int, last: int, recall: Recall) -> list[Open]:
        """As `pop`, with the slim parts made whole."""
        whole = []
        for is_slim, alike in groupby(self.pop(first, last), lambda part: part.is_slim):
            parts = list(alike)
            whole += [recall(joined(parts))] if is_slim else parts
        return whole

    def withdraw(self, cutoff: int, series: Array) -> None:
        """Drop what `series` issued at `cutoff`."""
        for part in self.pop(cutoff + 1, cutoff + self.settings.horizon):
            self.file(part, but=np.isin(part.series, series) & (part.issued.cutoff == cutoff))

    def leave_to_ledger(self, dropped: Array) -> None:
        """Give up the sets of cutoffs that the ledger has `dropped`, and slim the others."""
        last = (int(dropped.max()) + self.settings.horizon) // self.dates_per_file
        for key in [key for key in self.files if key <= last]:
            left = (p.take(p.issued.cutoff > dropped[p.series]) for p in self.files.pop(key))
            if kept := tuple(filter(len, left)):
                self.files[key] = kept
        if self.settings.pooled:
            for key, parts in self.files.items():
                # Many small parts would scatter the memory, so those of one call become one.
                self.files[key] = ()
                for can_slim, alike in groupby(parts, _is_as_shown):
                    own = list(alike)
                    self.files[key] += (
                        (joined([p.slim() for p in own]),) if can_slim else tuple(own)
                    )

    def change(self, function: Callable[[Open], Open]) -> None:
        """Replace each part by what `function` makes of it."""
        changed = {key: map(function, parts) for key, parts in self.files.items()}
        self.files = {key: kept for key in changed if (kept := tuple(filter(len, changed[key])))}

    def make_whole(self, recall: Recall) -> None:
        self.change(lambda sets: recall(sets) if sets.is_slim else sets)

    def export(self) -> dict[str, Any]:
        # Joining the parts of a large file would hold them twice.
        parts = (
            part
            for file in self.files.values()
            for part in (file if len(file[0]) > FEW_SETS else _merged(file))
        )
        return {"parts": [part.export() for part in parts]}

    def restore(self, state: dict[str, Any]) -> None:
        for part in map(Open.restored, state["parts"]):
            keys = part.issued.position // self.dates_per_file
            for key, rows in groups(keys):
                own = part if len(rows) == len(part) else part.take(rows)
                self.files[key] = (*self.files.get(key, ()), own)

    def take_over(self, old: Self, resize: Resize) -> None:
        self.files = old.files.copy()
        if resize.numbers is not None or "column" in resize or "covariate" in resize:
            self.change(lambda sets: sets.resized(resize))

    def start_new_levels(self, window: ScoreWindow, resize: Resize) -> None:
        """Give a new level the set that a fresh method would have issued. No report counts it."""
        settings, tails = self.settings, self.settings.score.tails
        added, allowed = resize.places["level"] < 0, settings.first_admissible_set(window)

        def started(sets: Open) -> Open:
            sets = sets.map(np.array)
            issued, columns = sets.issued, settings.columns_of(sets.issued.step)
            nominal = (allowed.nominal + allowed.offset).take(columns, axis=-1)
            with np.errstate(invalid="ignore"):
                reach = settings.score.reach(nominal, issued.scale, sets.grid.astype(float))
            issued.reach = issued.reach.unless(added, reach)
            sets.chosen[:, added] = sets.threshold[:, added] = by_set(nominal, tails)[:, added]
            memo = np.zeros((0, len(columns)))
            if allowed.memo is not None:
                memo = allowed.memo[..., columns].astype(float)
            sets.memo = resize.wherever_levels_are(sets.memo, by_set(memo, tails))
            return sets

        self.change(started)


def _is_as_shown(sets: Open) -> bool:
    """Whether whole sets have no bounds but those in the ledger, unlike a level that was added."""
    issued = sets.issued
    return not sets.is_slim and bool((issued.counted == issued.bounded[:, None]).all())


def _merged(parts: Sequence[Open]) -> list[Open]:
    """Join neighbours that are all slim, or all whole."""
    return [joined(list(alike)) for _, alike in groupby(parts, lambda part: part.is_slim)]
