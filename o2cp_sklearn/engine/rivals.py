"""The intervals that ours are compared with: rolling split conformal, and the model's own."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.rows import Rows
from ..common.state import Stateful
from ..common.stretch import Stretch
from .settings import Settings

# The latest errors that split conformal uses. A pool has many series, so each keeps fewer.
LONE_WINDOW, POOLED_WINDOW = 500, 100


@dataclass
class Rivals(Rows):
    """What the rivals gave for the same forecasts as some of our sets."""

    axes: ClassVar = {"split": "level", "given": "level"}

    split: Array  # (k, levels) split conformal's radius; NaN before its first error
    split_errors: Array  # (k,) how many errors that rests on
    own: Array | None  # (k, 9) the model's own quantiles, less the forecast
    given: Array | None = None  # (k, levels, 2) the same of its bounds, at the levels that it gave


class RollingSplit(Stateful):
    """The sizes of each series' latest errors at each step, in ascending order.

    Each has a `slot`, which the error that comes a window later takes from it.
    """

    saved = ("sizes", "slots", "count")
    axes: ClassVar = dict.fromkeys(saved, "series step")

    def __init__(self, settings: Settings, series: int) -> None:
        shape = series, settings.horizon, POOLED_WINDOW if settings.pooled else LONE_WINDOW
        self.coverage = settings.coverage
        self.sizes, self.slots = np.zeros(shape), np.zeros(shape, np.int16)
        self.count = np.zeros(shape[:2], np.int64)

    def run(self, stretch: Stretch, new: Rivals) -> None:
        """Learn a stretch's errors, and fill in its `new` sets from what was known at each date."""
        due, cutoffs = stretch.due, stretch.cutoffs
        size = np.sqrt(np.square(due.y - due.forecast).sum(axis=1))
        known = due.position.searchsorted(cutoffs.position, side="right")
        errors = due.series.astype(np.int64), due.step, size
        asked = cutoffs.series.astype(np.int64), known, self.coverage
        _split_radii(self.sizes, self.slots, self.count, errors, asked, new.split, new.split_errors)


@compiled
def _split_radii(
    sizes: Array,
    slots: Array,
    count: Array,
    errors: tuple[Array, Array, Array],
    asked: tuple[Array, Array, Array],
    radius: Array,
    n_errors: Array,
) -> None:
    """Before each cutoff, add the errors that are `known` by then. Then add the rest."""
    (judged, step, size), (issuing, known, coverage) = errors, asked
    horizon, window, added = sizes.shape[1], sizes.shape[2], 0
    for i in range(len(issuing) + 1):
        while added < (known[i] if i < len(issuing) else len(size)):
            at = judged[added], step[added]
            _insert(sizes[at], slots[at], count[at], size[added])
            count[at], added = count[at] + 1, added + 1
        for h in range(horizon if i < len(issuing) else 0):
            n = n_errors[i * horizon + h] = min(count[issuing[i], h], window)
            for s in range(len(coverage) if n else 0):
                rank = int(np.ceil(coverage[s] * (n + 1) - 1e-9))
                radius[i * horizon + h, s] = sizes[issuing[i], h, min(max(rank, 1), n) - 1]


@compiled
def _insert(sizes: Array, slots: Array, count: int, size: float) -> None:
    """Take the place of the oldest, or the first free one, and move from there into order."""
    slot, last = count % len(sizes), min(count, len(sizes) - 1)
    place = 0 if count >= len(sizes) else last
    while place < last and slots[place] != slot:
        place += 1
    while place > 0 and sizes[place - 1] > size:
        sizes[place], slots[place], place = sizes[place - 1], slots[place - 1], place - 1
    while place < last and sizes[place + 1] < size:
        sizes[place], slots[place], place = sizes[place + 1], slots[place + 1], place + 1
    sizes[place], slots[place] = size, slot
