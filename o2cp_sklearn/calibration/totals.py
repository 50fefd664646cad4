"""Running sums of how the sets did, by series, level and step, behind `calibration_report`."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..common.arrays import NEVER, Array
from ..common.resize import Resize
from ..common.state import Stateful
from ..engine.bounds import Measures
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..paths import JudgedPaths

MEANS, OF_QUANTILES = (
    ("coverage", "width", "interval_score", "extrapolated"),
    ("hit_rate", "pinball"),
)
# Each mean of the table, and the column that counts its terms.
COUNTS = dict.fromkeys((*MEANS, *OF_QUANTILES), "count") | {
    f"{kind}_coverage": f"{kind}_count" for kind in ("total", "band")
}


class Totals(Stateful):
    """The sums, kept apart for each *phase*.

    The estimator has two phases. Sets issued from a series' `live_from` on are reported as live,
    and earlier ones as warm-up. Tables and arrays have only one.
    """

    axes: ClassVar = {
        "live_from": "series",
        "totals": "series _ _ level step",
        **dict.fromkeys(("path_totals", "tail_totals"), "series _ _ _ level step"),
    }
    saved: ClassVar[tuple[str, ...]] = tuple(axes)

    def __init__(self, settings: Settings, series: int, phases: int) -> None:
        self.settings, by_set = settings, (len(settings.coverage), settings.horizon)
        self.live_from = np.full(series, -NEVER)
        self.totals = np.zeros((series, phases, 1 + len(MEANS), *by_set))  # the count, and the sums
        # For totals and then bands: the count, and the hits.
        self.path_totals = np.zeros((series, phases, 2 * settings.whole_path, 2, *by_set))
        # For the lower bounds and then the upper: the count, and the sums.
        tails = 2 * settings.reports_tails, 1 + len(OF_QUANTILES)
        self.tail_totals = np.zeros((series, phases, *tails, *by_set))

    def add_sets(self, sets: Issued, interval: Measures, tails: list[Measures]) -> None:
        counted, outside, width, score = interval
        self._add(self.totals, sets, counted, [outside == 0, width, score, sets.flagged])
        if tails:  # whose sums follow each other, each after its count
            lower, upper = ([tail.outside == 0, tail.score] for tail in tails)
            self._add(self.tail_totals, sets, counted, [*lower, counted, *upper])

    def add_paths(self, paths: JudgedPaths) -> None:
        """A band is counted once it is complete, at its last step."""
        for kind, own in enumerate((paths, paths.take(paths.complete))):
            phase, hits = self.phase(own.series, own.cutoff), own.hits[:, kind]
            where: Any = own.series, phase, kind, slice(None), slice(None), own.step - 1
            np.add.at(self.path_totals, where, np.stack([hits >= 0, hits > 0], axis=1))

    def take_over(self, old: Self, resize: Resize) -> None:
        for name in ("path_totals", "tail_totals"):
            kinds = getattr(self, name).shape[2:4]
            if getattr(old, name).shape[2:4] != kinds:  # they begin or end
                old = old.copy()
                setattr(old, name, np.zeros((*old.totals.shape[:2], *kinds, *old.totals.shape[3:])))
        super().take_over(old, resize)

    def summed(self, groups: Array) -> "Totals":
        """Add up the series of each group. Those are numbered from 0, and stand for series."""
        summed = Totals(self.settings, groups.max(initial=-1) + 1, self.totals.shape[1])
        for name in Totals.saved[1:]:
            np.add.at(getattr(summed, name), groups, getattr(self, name))
        return summed

    def table(self, quantiles: Sequence[float]) -> pd.DataFrame:
        """A row for each `series`, `phase`, `level` and `step`. The first two are numbers.

        Those of any `quantiles` follow, and have no level.
        """
        settings = self.settings
        levels = np.abs(settings.coverage - settings.intervals[:, None]).argmin(axis=1)
        table = _table(self.totals[:, :, :, levels], "level", settings.coverage[levels], MEANS)
        by_kind = np.moveaxis(self.path_totals[..., levels, :], (2, 3), (0, 1))
        for name, (count, hits) in zip(("total", "band"), by_kind, strict=False):
            table[f"{name}_count"] = count.ravel().astype(int)
            with np.errstate(invalid="ignore"):
                table[f"{name}_coverage"] = (hits / count).ravel()
        if not quantiles:
            return table

        places = map(settings.place_of, quantiles)
        sums = np.stack([self.tail_totals[:, :, side, :, level] for side, level in places], axis=3)
        more = _table(sums, "quantile", np.array(quantiles), OF_QUANTILES)
        table.insert(3, "quantile", np.nan)
        no_paths = dict.fromkeys(table.filter(like="_count"), 0)
        return pd.concat([table, more.assign(**no_paths)], ignore_index=True)

    def phase(self, series: Array, cutoff: Array) -> Array:
        return (cutoff >= self.live_from[series]).astype(np.int64)

    def _add(self, totals: Array, sets: Issued, counted: Array, terms: list[Array]) -> None:
        """Add to the count, and then each of the `terms` (k, levels) to the sum that follows."""
        levels, horizon = totals.shape[-2:]
        row, level = np.nonzero(counted)
        shape = *totals.shape[:2], 1 + len(terms), levels, horizon
        phase = self.phase(sets.series, sets.cutoff)[row]
        cell = np.ravel_multi_index((sets.series[row], phase, 0, level, sets.step[row]), shape)
        for term in (counted, *terms):
            np.add.at(totals.reshape(-1), cell, term[counted] * 1.0)
            cell += levels * horizon


def _table(totals: Array, name: str, levels: Array, means: tuple[str, ...]) -> pd.DataFrame:
    """From (series, phases, the count and the sums, levels, steps)."""
    series, phase, level, step = np.indices(totals[:, :, 0].shape).reshape(4, -1)
    columns = {"series": series, "phase": phase, name: levels[level], "step": step + 1}
    count, *sums = np.moveaxis(totals, 2, 0).reshape(1 + len(means), -1)
    with np.errstate(invalid="ignore"):
        columns |= {"count": count.astype(int)} | dict(zip(means, sums / count, strict=True))
    return pd.DataFrame(columns)
