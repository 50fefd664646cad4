"""Totals and bands: conformal PID on two more scores, in units of the per-step intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...buffers.dated import known_at, note
from ...buffers.stateful import Stateful
from ...buffers.window import ScoreWindow
from ...common.arrays import TINY, Array
from ...sets import PredictionSets
from ..events import groups
from ..settings import Settings
from .kernels import fill_in, judge, measure, place
from .open_paths import BAND, CENTER, DONE, LENGTH, MIDDLE, ORIGIN, TOTAL, UNIT, OpenPaths, Y
from .past import FEWEST_KEPT, PastPaths
from .reach import Reach

STEP_SIZE, SPREAD = 0.02, 0.5  # of the integrator, SPREAD * sinh(STEP_SIZE * E / sqrt(h))
MOST_STALENESS = 1.5
PRIOR_PATHS = 2  # whole horizons' worth of belief in normal errors
FEWEST_DATES, DATES_KEPT = 10, 100


class Cells(NamedTuple):
    """Outcomes beside the centres that aimed at them. Each is (n,)."""

    series: Array
    position: Array
    step: Array
    y: Array
    center: Array


# Gets the series, origin and step (n,), whether the band closed too, and the hits (n, 2, levels),
# which are NaN for sets that were never shown.
Counter = Callable[[Array, Array, Array, Array, Array], None]


class WholePath(Stateful):
    """For one series, or a pool that shares scores. Columns are totals by tail, then the band."""

    saved = ("excess", "usual", "window", "quantiles", "paths", "open")

    def __init__(self, settings: Settings) -> None:
        self.settings, horizon, levels = settings, settings.horizon, len(settings.coverage)
        columns = len(settings.steps) + 1
        self.alpha = np.c_[np.tile(settings.alpha[:, None], columns - 1), 1 - settings.coverage]
        self.gain = STEP_SIZE / np.sqrt(np.r_[settings.steps, horizon])
        self.reference = int(np.abs(settings.coverage - 0.9).argmin())
        self.stretch = ndtri(0.95) / ndtri(0.5 + settings.coverage[self.reference] / 2)
        # The sum of the steps' normal intervals, and Bonferroni's band.
        tail = np.outer(1 - settings.coverage, np.r_[np.ones(columns - 1), 1 / horizon]) / 2
        self.prior = ndtri(1 - tail) / ndtri(0.95)

        self.support = np.array(settings.support or (-np.inf, np.inf))

        self.excess, self.usual = np.zeros((0, levels, columns)), np.zeros((0, 2, horizon))
        self.window = ScoreWindow(columns, settings.window)
        self.quantiles: dict[int, Array] = {}  # by date, for series that lag
        self.paths = PastPaths(horizon)
        self.open = OpenPaths(horizon, levels)

    def grow(self, count: int) -> None:
        if not count:
            return
        self.excess = np.r_[self.excess, np.zeros((count, *self.excess.shape[1:]))]
        self.usual = np.r_[self.usual, np.zeros((count, *self.usual.shape[1:]))]
        self.open.grow(count)

    def copy(self) -> "WholePath":
        whole = WholePath(self.settings)
        whole.restore(self.export())
        return whole

    def run(
        self,
        cells: Cells,
        series: Array,
        position: Array,
        center: Array,
        steps: Array,
        count: Counter | None = None,
        shown: Array | None = None,
    ) -> Reach:
        """Take outcomes and origins in date order. `center` and `steps` are from `per_step`.

        A reach that was `shown` is judged in place of the one that is made now.
        """
        reach = np.empty((len(series), 2, *steps.shape[1:]))
        observed, issued = dict(groups(cells.position)), dict(groups(position))
        with np.errstate(invalid="ignore", over="ignore"):
            for date in sorted(observed.keys() | issued.keys()):
                if date in observed:
                    self._observe(date, Cells(*(part[observed[date]] for part in cells)), count)
                if (rows := issued.get(date)) is not None:
                    own = center[rows], steps[rows], None if shown is None else shown[rows]
                    reach[rows] = self._issue(date, series[rows], *own)
        return Reach(reach[:, TOTAL], reach[:, BAND])

    @staticmethod
    def per_step(sets: PredictionSets) -> tuple[Array, Array]:
        """Return the centres (n, H) and reaches (n, 2, levels, H) of `raw_sets`."""
        center = sets.center[..., 0]
        below, above = center[:, None] - sets.lower[..., 0], sets.upper[..., 0] - center[:, None]
        return center, np.stack([below, above], axis=1)

    def _issue(
        self, date: int, series: Array, center: Array, steps: Array, shown: Array | None
    ) -> Array:
        quantile = known_at(self.quantiles, date, self.prior)
        growth = np.sinh(np.minimum(np.maximum(self.gain * self.excess[series], -100), 100))
        threshold = np.maximum.accumulate(quantile + SPREAD * growth, axis=1)

        waiting, rows = self.open, self.open.claim(date, series)
        own, reach, empty, heads = (
            a[rows] for a in (waiting.steps, waiting.reach, waiting.empty, waiting.heads)
        )
        heads[:, ORIGIN], heads[:, DONE] = date, 0
        measure(steps[:, :, self.reference], self.usual[series], self.stretch, own)
        place(threshold, center, steps, own, reach, empty, heads[:, LENGTH])
        waiting.steps[rows], waiting.empty[rows], waiting.heads[rows] = own, empty, heads
        waiting.reach[rows] = reach if shown is None else shown
        waiting.rows[series[heads[:, LENGTH] == 0], date % waiting.rows.shape[1]] = -1
        return reach

    def _observe(self, date: int, cells: Cells, count: Counter | None) -> None:
        waiting, horizon = self.open, self.settings.horizon
        closed = np.empty((len(cells.y) * horizon, 5), np.int64)
        known = date, cells.series, cells.step, cells.y, cells.center
        closed = closed[: fill_in(waiting.rows, waiting.heads, waiting.steps, *known, closed)]
        if not len(closed):
            return
        scores = np.empty((len(closed), 2))
        hits = np.full((*scores.shape, len(self.alpha)), np.nan)
        learned = self.alpha, self.excess, self.usual
        judge(
            waiting.steps,
            waiting.reach,
            waiting.empty,
            closed,
            self.support,
            *learned,
            scores,
            hits,
        )
        series, rows, step, origin, last = closed.T
        if count:
            count(series, origin, step, last == 1, hits)

        total, whole = scores[:, TOTAL], ~np.isnan(scores[:, BAND])
        columns, values = (
            [step - 1, step[whole] * 0 + len(self.gain) - 1],
            [np.abs(total), scores[whole, BAND]],
        )
        if self.settings.score.tails == 2:
            columns, values = [*columns, step - 1 + horizon], [-total, values[1], total]
        if (ended := (last == 1) & ~np.isnan(total)).any():
            own = waiting.steps[rows[ended]]
            paths = (own[:, Y] - own[:, CENTER] - own[:, MIDDLE]) / own[:, UNIT]
            self.paths.add(paths, step[ended], series[ended], origin[ended], len(self.excess))
        self._remember(date, np.concatenate(columns), np.concatenate(values))

    def _remember(self, date: int, column: Array, scores: Array) -> None:
        """Add one date's scores. Of a large pool an even sample, so that many dates fit in."""
        if np.bincount(column).max() == 1:
            table = np.full((1, len(self.gain)), np.nan)
            table[0, column] = scores
        else:
            most, known = max(self.settings.window // FEWEST_DATES, 1), ~np.isnan(scores)
            table = np.full((min(np.bincount(column).max(), most), len(self.gain)), np.nan)
            for c, rows in groups(column[known]):
                kept = _even_sample(np.sort(scores[known][rows]), most)
                table[: len(kept), c] = kept
        for row in table:
            self.window.add(row)
        self.note_quantiles(date)

    def note_quantiles(self, date: int) -> None:
        trust = self.window.size / (self.window.size + PRIOR_PATHS * self.settings.horizon)
        learned = self._staleness() * self.window.threshold(self.alpha)
        quantile = self.prior + trust * (learned - self.prior)
        note(self.quantiles, date, quantile, DATES_KEPT if len(self.excess) > 1 else 1)

    def _staleness(self) -> float:
        """How much too wide the steps' intervals were on past paths, whose scores are then small.

        The first intervals are cautious, and a long horizon has only their scores for a while.
        """
        paths = self.paths.errors[-max(FEWEST_KEPT, FEWEST_DATES * len(self.excess)) :]
        if not len(paths):
            return 1.0
        sizes = np.abs(_even_sample(paths, FEWEST_KEPT)).ravel()
        rank = int(self.settings.coverage[self.reference] * len(sizes))
        sizes.partition(rank)
        return min(max(self.prior[self.reference, 0] / max(sizes[rank], TINY), 1), MOST_STALENESS)


def _even_sample(ordered: Array, most: int) -> Array:
    if len(ordered) <= most:
        return ordered
    return ordered[(2 * np.arange(most) + 1) * len(ordered) // (2 * most)]
