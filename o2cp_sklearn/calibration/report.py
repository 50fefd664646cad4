"""Running sums of how the sets did, behind `calibration_report`, `diagnose` and `compare`."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..common.arrays import NEVER, Array
from ..common.batch import Dated
from ..common.resize import Resize
from ..common.state import Stateful
from ..engine.bounds import bounds_of, measures_of
from ..engine.sets import Judged
from ..engine.settings import Settings
from ..paths import JudgedPaths
from .capped_outcomes import CappedOutcomes
from .comparison import Comparison
from .diagnosis import RecentDates

MEANS = ("coverage", "width", "interval_score", "extrapolated")
SCORE = 1 + MEANS.index("interval_score")  # its place in the totals, after the count
LATENESS_RATE, MOSTLY = 0.25, 0.5
DROWNING = 1e8  # a term so many times the rest of a sum leaves that only half its digits


class Report(Stateful):
    """The sums, kept apart for each *phase*.

    The estimator has two phases. Sets issued from a series' `live_from` on are reported as live,
    and earlier ones as warm-up. Tables and arrays have only one.
    """

    saved = (
        "live_from",
        "totals",
        "path_totals",
        "sides",
        "lateness",
        "recent",
        "capped",
        "comparison",
    )
    axes: ClassVar = {
        "live_from": "series",
        "totals": "series _ _ level step",
        "path_totals": "series _ _ _ level step",
        "sides": "series",
        "lateness": "series",
    }

    def __init__(self, settings: Settings, series: int, phases: int) -> None:
        self.settings, by_set = settings, (len(settings.coverage), settings.horizon)
        self.live_from = np.full(series, -NEVER)
        self.totals = np.zeros((series, phases, 1 + len(MEANS), *by_set))  # the count, and the sums
        # For totals and then bands: the count, and the hits.
        self.path_totals = np.zeros((series, phases, 2 * settings.whole_path, 2, *by_set))
        # At the level that is diagnosed: the misses below and above, and the latest dates.
        self.sides, self.recent = np.zeros((series, 2)), RecentDates(series)
        self.capped, self.comparison = (
            CappedOutcomes(settings, series),
            Comparison(settings, series),
        )
        self.lateness = np.zeros(series)  # the share of its recent values that came too late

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
            self.capped.add(judged, bounds.upper[..., 0])
        excess = miss - 1 + settings.coverage[level]
        self.recent.add(series, sets.position[own], sets.step[own] + 1, error.ravel(), excess)

    def add_paths(self, paths: JudgedPaths) -> None:
        """A band is counted once it is complete, at its last step."""
        for kind, own in enumerate((paths, paths.take(paths.complete))):
            phase, hits = self._phase(own.series, own.cutoff), own.hits[:, kind]
            where: Any = own.series, phase, kind, slice(None), slice(None), own.step - 1
            np.add.at(self.path_totals, where, np.stack([hits >= 0, hits > 0], axis=1))

    def note_lateness(self, series: Array, too_late: Array) -> None:
        """Take one call's new values. It takes a few calls to tell a late feed from one repair."""
        count = len(self.lateness)
        sent = np.bincount(series, minlength=count)[:count]
        share = np.bincount(series, too_late, count)[:count] / np.maximum(sent, 1)
        self.lateness += LATENESS_RATE * (sent > 0) * (share - self.lateness)

    def revise(self, series: Array, was: Judged, now: Judged, every: Judged) -> None:
        """Count some sets of these `series` as they are judged `now`, in place of how it `was`.

        `every` has all their sets that the ledger holds. All three number them by their places.
        """
        before, after, whole = (self._of(series, judged) for judged in (was, now, every))
        for name in ("totals", "sides"):
            getattr(self, name)[series] += getattr(after, name) - getattr(before, name)
        self.comparison.revise(series, before.comparison, after.comparison)
        for mine, theirs in ((self.recent, whole.recent), (self.capped, whole.capped)):
            for name in mine.saved:
                getattr(mine, name)[series] = getattr(theirs, name)

        # A value such as 1e30 has rounded away all else in the sums of scores. The ledger's mean
        # score then stands for that of the earlier sets too.
        removed = before.totals[:, :, SCORE].sum(axis=(1, 2, 3))
        left = self.totals[series, :, SCORE].sum(axis=(1, 2, 3))
        for place in np.flatnonzero(removed > DROWNING * np.abs(left)).tolist():
            totals, recent = self.totals[series[place]], whole.totals[place]
            totals[:, SCORE] = totals[:, 0] * recent[:, SCORE] / np.maximum(recent[:, 0], 1)
            self.comparison.rescale(series[place], whole.comparison, place)

    def revise_paths(self, cutoffs: Dated, change: Array) -> None:
        """Add to the counts of the totals and bands of some cutoffs."""
        phase = self._phase(cutoffs.series, cutoffs.position)
        np.add.at(self.path_totals, (cutoffs.series, phase), change)

    def take_over(self, old: Self, resize: Resize) -> None:
        if old.settings.whole_path != self.settings.whole_path:  # totals and bands begin or end
            kinds, by_set = self.path_totals.shape[2:4], old.totals.shape[3:]
            old = old.copy()
            old.path_totals = np.zeros((*old.totals.shape[:2], *kinds, *by_set))
        super().take_over(old, resize)

    def table(self) -> pd.DataFrame:
        """A row for each `series`, `phase`, `level` and `step`. The first two are numbers."""
        if late := np.count_nonzero(self.lateness > MOSTLY):
            warnings.warn(
                f"The values of {late} series keep coming too late for lookback="
                f"{self.settings.lookback}. Their intervals no longer adapt, and this report "
                "leaves out the recent ones. Raise lookback; diagnose() lists the series.",
                stacklevel=2,
            )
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
        alpha, late = 1 - self.settings.coverage[level], self.lateness > MOSTLY
        status = self.recent.statuses(alpha, late, silent, self.capped.stopped())
        return pd.DataFrame(columns | {"status": status})

    def _of(self, series: Array, judged: Judged) -> "Report":
        """A report of only these series, with nothing in it but `judged`."""
        report = Report(self.settings, len(series), self.totals.shape[1])
        report.live_from = self.live_from[series]
        report.comparison.first_date = self.comparison.first_date[series]
        with np.errstate(invalid="ignore"):
            report.add(judged)
        return report

    def _phase(self, series: Array, cutoff: Array) -> Array:
        return (cutoff >= self.live_from[series]).astype(np.int64)
