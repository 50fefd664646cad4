"""All that is kept of how the sets did: the totals, and what `diagnose` and `compare` need."""

import warnings
from typing import ClassVar

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.batch import Dated
from ..engine.bounds import bounds_of, measures_of, tail_measures
from ..engine.sets import Judged
from ..engine.settings import Settings
from .capped_outcomes import CappedOutcomes
from .comparison import Comparison
from .diagnosis import RecentDates
from .totals import MEANS, Totals

SCORE = 1 + MEANS.index("interval_score")  # its place in the totals, after the count
LATENESS_RATE, MOSTLY = 0.25, 0.5
DROWNING = 1e8  # a term so many times the rest of a sum leaves that only half its digits


class Report(Totals):
    saved = (*Totals.saved, "sides", "lateness", "recent", "capped", "comparison", "lower", "upper")
    axes: ClassVar = Totals.axes | {"sides": "series", "lateness": "series"}

    def __init__(self, settings: Settings, series: int, phases: int) -> None:
        super().__init__(settings, series, phases)
        # At the level that is diagnosed: the misses below and above, and the latest dates.
        self.sides = np.zeros((series, 2))
        self.recent = RecentDates(series)
        self.capped = CappedOutcomes(settings, series)
        self.lateness = np.zeros(series)  # the share of its recent values that came too late
        self.comparison = Comparison(settings, series)
        self.lower = self.upper = None  # the same of each bound, as a quantile
        if settings.reports_tails:
            self.lower, self.upper = (Comparison(settings, series, side) for side in (-1, 1))

    def comparisons(self) -> list[Comparison]:
        """That of the intervals, and then any of their lower and upper bounds."""
        return [each for each in (self.comparison, self.lower, self.upper) if each is not None]

    def add(self, judged: Judged) -> None:
        """Count each set as the user saw it."""
        settings, sets, y, level = self.settings, judged.sets, judged.y, self.settings.reference
        bounds = bounds_of(sets, settings)
        counted, outside, width, _ = interval = measures_of(sets, bounds, y, settings)
        tails = tail_measures(interval, bounds, y, settings) if settings.reports_tails else []
        self.add_sets(sets, interval, tails)
        for comparison, measures in zip(self.comparisons(), (interval, *tails), strict=True):
            comparison.add(judged, measures)

        own = np.flatnonzero(counted[:, level])
        series, miss, error = sets.series[own], outside[own, level] > 0, (y - judged.aimed)[own]
        if settings.score.vector:
            error = np.linalg.norm(error, axis=1)
            from_middle = np.linalg.norm(y - sets.center, axis=1)[own]
        else:
            above = y[own[miss], 0] > bounds.upper[own[miss], level, 0]
            np.add.at(self.sides, (series[miss], above * 1), 1)
            self.capped.add(judged, bounds.upper[..., 0])
            from_middle = np.abs(y[own, 0] - bounds.lower[own, level, 0] - width[own, level] / 2)
        excess = miss - 1 + settings.coverage[level]
        with np.errstate(invalid="ignore", divide="ignore"):
            needed = 2 * from_middle / width[own, level]
        self.recent.add(
            series, sets.position[own], sets.step[own] + 1, error.ravel(), needed, excess
        )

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
        for name in ("totals", "tail_totals", "sides"):
            getattr(self, name)[series] += getattr(after, name) - getattr(before, name)
        comparisons = (each.comparisons() for each in (self, before, after))
        for comparison, *both in zip(*comparisons, strict=True):
            comparison.revise(series, *both)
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
            tails, recent = self.tail_totals[series[place]], whole.tail_totals[place]
            tails[:, :, -1] = tails[:, :, 0] * recent[:, :, -1] / np.maximum(recent[:, :, 0], 1)
            for comparison, own in zip(self.comparisons(), whole.comparisons(), strict=True):
                comparison.rescale(series[place], own, place)

    def revise_paths(self, cutoffs: Dated, change: Array) -> None:
        """Add to the counts of the totals and bands of some cutoffs."""
        phase = self.phase(cutoffs.series, cutoffs.position)
        np.add.at(self.path_totals, (cutoffs.series, phase), change)

    def warn_if_late(self) -> None:
        if late := np.count_nonzero(self.lateness > MOSTLY):
            warnings.warn(
                f"The values of {late} series keep coming too late for lookback="
                f"{self.settings.lookback}. Their intervals no longer adapt, and this report "
                "leaves out the recent ones. Raise lookback; diagnose() lists the series.",
                stacklevel=2,
            )

    def diagnosis(self, silent: Array) -> pd.DataFrame:
        """A row for each series, for the level that is diagnosed and all steps together."""
        level, sides = self.settings.reference, self.sides.T
        count, hits = self.totals[:, :, :2, level].sum(axis=(1, 3)).T
        with np.errstate(invalid="ignore"):
            coverage = hits / count
            below, above = np.where(coverage == 1, 0, (1 - coverage) * sides / sides.sum(axis=0))
        columns = {"count": count.astype(int), "coverage": coverage, "below": below, "above": above}
        alpha, late = 1 - self.settings.coverage[level], self.lateness > MOSTLY
        status = self.recent.statuses(
            alpha, late, silent, self.capped.stopped(), signed=not self.settings.score.vector
        )
        return pd.DataFrame(columns | {"status": status})

    def _of(self, series: Array, judged: Judged) -> "Report":
        """A report of only these series, with nothing in it but `judged`."""
        report = Report(self.settings, len(series), self.totals.shape[1])
        report.live_from = self.live_from[series]
        for mine, theirs in zip(self.comparisons(), report.comparisons(), strict=True):
            theirs.first_date = mine.first_date[series]
        with np.errstate(invalid="ignore"):
            report.add(judged)
        return report
