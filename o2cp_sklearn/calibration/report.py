"""Running sums of how the sets did, behind `calibration_report`, `diagnose` and `compare`."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..common.arrays import NEVER, Array
from ..common.state import Stateful
from ..engine.bounds import bounds_of, measures_of
from ..engine.sets import Judged
from ..engine.settings import Settings
from ..paths import JudgedPaths
from .capped_outcomes import Landings
from .comparison import Comparison
from .diagnosis import RecentDates

MEANS = ("coverage", "width", "interval_score", "extrapolated")


class Report(Stateful):
    """The sums, kept apart for each *phase*.

    The estimator has two phases. Sets issued from a series' `live_from` on are reported as live,
    and earlier ones as warm-up. Tables and arrays have only one.
    """

    saved = ("live_from", "totals", "path_totals", "sides", "recent", "landings", "comparison")
    added = ("landings", "comparison")
    axes: ClassVar = {
        "live_from": "series",
        "totals": "series _ _ level step",
        "path_totals": "series _ _ _ level step",
        "sides": "series",
    }

    def __init__(self, settings: Settings, series: int, phases: int) -> None:
        self.settings, by_set = settings, (len(settings.coverage), settings.horizon)
        self.live_from = np.full(series, -NEVER)
        self.totals = np.zeros((series, phases, 1 + len(MEANS), *by_set))  # the count, and the sums
        # For totals and then bands: the count, and the hits.
        self.path_totals = np.zeros((series, phases, 2 * settings.whole_path, 2, *by_set))
        # At the level that is diagnosed: the misses below and above, and the latest dates.
        self.sides, self.recent = np.zeros((series, 2)), RecentDates(series)
        self.landings, self.comparison = Landings(settings, series), Comparison(settings, series)

    def add(self, judged: Judged) -> None:
        """Count each set as the user saw it."""
        settings, sets, y, level = self.settings, judged.sets, judged.y, self.settings.reference
        bounds, totals = bounds_of(sets, settings), self.totals
        counted, outside, width, score = measures = measures_of(sets, bounds, y, settings)
        self.comparison.add(judged, measures)
        row, of_level = np.nonzero(counted)
        series, phase = sets.series[row], self._phase(sets.series, sets.cutoff)[row]
        cell = np.ravel_multi_index((series, phase, 0, of_level, sets.step[row]), totals.shape)
        for term in (counted, outside == 0, width, score, sets.flagged):
            np.add.at(totals.reshape(-1), cell, term[counted] * 1.0)
            cell += len(settings.coverage) * settings.horizon  # on to the next kind of sum

        own = np.flatnonzero(counted[:, level])
        series, miss, error = sets.series[own], outside[own, level] > 0, (y - judged.aimed)[own]
        if settings.score.vector:
            error = np.linalg.norm(error, axis=1)
        else:
            above = y[own[miss], 0] > bounds.upper[own[miss], level, 0]
            np.add.at(self.sides, (series[miss], above * 1), 1)
            self.landings.add(judged, bounds.upper[..., 0])
        excess = miss - 1 + settings.coverage[level]
        self.recent.add(series, sets.position[own], sets.step[own] + 1, error.ravel(), excess)

    def add_paths(self, paths: JudgedPaths) -> None:
        """A band is counted once it is complete, at its last step."""
        for kind, own in enumerate((paths, paths.take(paths.complete))):
            phase, hits = self._phase(own.series, own.cutoff), own.hits[:, kind]
            where: Any = own.series, phase, kind, slice(None), slice(None), own.step - 1
            np.add.at(self.path_totals, where, np.stack([hits >= 0, hits > 0], axis=1))

    def adopt(self, other: Self, series: Array) -> None:
        """Take the rows of these series from `other`."""
        parts = (self.recent, other.recent), (self.landings, other.landings)
        for mine, theirs in ((self, other), (self.comparison, other.comparison), *parts):
            for name in mine.axes:
                getattr(mine, name)[series] = getattr(theirs, name)[series]

    def table(self) -> pd.DataFrame:
        """A row for each `series`, `phase`, `level` and `step`. The first two are numbers."""
        series, phase, level, step = np.indices(self.totals[:, :, 0].shape).reshape(4, -1)
        coverage = self.settings.coverage[level]
        columns = {"series": series, "phase": phase, "level": coverage, "step": step + 1}
        count, *sums = np.moveaxis(self.totals, 2, 0).reshape(1 + len(MEANS), -1)
        with np.errstate(invalid="ignore"):
            columns |= {"count": count.astype(int)} | dict(zip(MEANS, sums / count, strict=True))
            by_kind = np.moveaxis(self.path_totals, (2, 3), (0, 1))
            for name, (count, hits) in zip(("total", "band"), by_kind, strict=False):
                columns[f"{name}_count"] = count.ravel().astype(int)
                columns[f"{name}_coverage"] = (hits / count).ravel()
        return pd.DataFrame(columns)

    def diagnosis(self, silent: Array) -> pd.DataFrame:
        """A row for each series, for the level that is diagnosed and all steps together."""
        level, sides = self.settings.reference, self.sides.T
        count, hits = self.totals[:, :, :2, level].sum(axis=(1, 3)).T
        with np.errstate(invalid="ignore"):
            coverage = hits / count
            below, above = np.where(coverage == 1, 0, (1 - coverage) * sides / sides.sum(axis=0))
        columns = {"count": count.astype(int), "coverage": coverage, "below": below, "above": above}
        status = self.recent.statuses(
            1 - self.settings.coverage[level], silent, self.landings.stopped()
        )
        return pd.DataFrame(columns | {"status": status})

    def _phase(self, series: Array, cutoff: Array) -> Array:
        return (cutoff >= self.live_from[series]).astype(np.int64)
