"""Calibrates totals and bands by conformal PID, each on a score of its own."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from ..buffers.dated import FadingSums, known_at, note
from ..buffers.window import ScoreWindow
from ..common.arrays import NEVER, TINY, Array
from ..common.batch import Dated, Outcomes, rows_in
from ..common.integrator import integrator
from ..common.resize import Resize
from ..common.rows import Rows, groups, joined
from ..common.state import Stateful
from ..engine.settings import Settings
from ..engine.support import NO_SUPPORT, for_each_set, narrowed
from .judging import fill_in, judge, score, summarise
from .means import KINDS, TERMS
from .open_paths import BAND, CENTER, CUTOFF, DONE, LENGTH, MEAN, MIDDLE, TOTAL, UNIT, OpenPaths, Y
from .own import grid_for
from .past import FEWEST_KEPT, PastPaths
from .placing import hold_parts, measure, place
from .totals import LINK_SUMS, find_links

STEP_SIZE, SPREAD = 0.02, 0.5  # of the integrator, SPREAD * sinh(STEP_SIZE * E / sqrt(h))
# In misses. The bounds of a slow seller are seldom passed, and would else sink without end.
MOST_CREDIT = 30.0
LARGE_DEBT = 1.0  # times 1 / gain, from which on a lower bound is not lifted to those of its parts
MEMORY = 0.99  # of a pool's sums, per date
MEAN_SUMS = 2, len(KINDS), TERMS, TERMS  # their shape, by end of the horizon and by kind
MOST_STALENESS = 1.5
ROUNDING = 1e-6  # of a reach in single precision
PRIOR_PATHS = 2  # whole horizons' worth of belief in normal errors
FEWEST_DATES, DATES_KEPT = 10, 100


@dataclass
class StepOutcomes(Dated):
    """Outcomes beside the centres that aimed at them."""

    step: Array  # from 1
    y: Array
    center: Array


@dataclass
class StepSets(Dated):
    """The sets of all steps of some cutoffs."""

    forecast: Array  # (m, H)
    center: Array  # (m, H)
    shape: Array  # (m, H, 9) the learned quantiles, less the centre; or NaN
    reach: Array  # (m, 2, levels, H) below the centre, and above
    limits: Array | None  # (m, H, 2) the sets' own


@dataclass
class JudgedPaths(Rows):
    """Totals whose outcomes have all come."""

    series: Array
    cutoff: Array
    step: Array  # the last that is summed, from 1
    complete: Array  # whether that is the cutoff's last, so that the band is judged too
    hits: Array  # (n, 2, levels) of the total and of the band; NaN for one that was never shown


class WholePath(Stateful):
    """For one series, or a pool that shares scores. Columns are totals by tail, then the band."""

    OF_A_SERIES = ("usual", "sales", "link_sums", "first_negative")  # its summaries
    saved = (
        *OF_A_SERIES,
        "excess",
        "window",
        "quantiles",
        "pool_link_sums",
        "mean_sums",
        "paths",
        "open",
    )
    axes: ClassVar = {
        **dict.fromkeys(("sales", "link_sums", "first_negative"), "series"),
        "excess": "series level column",
        "usual": "series _ step",
    }
    shared = ("quantiles",)

    def __init__(self, settings: Settings, series: int) -> None:
        self.settings, horizon, levels = settings, settings.horizon, len(settings.coverage)
        columns = len(settings.steps) + 1
        self.alpha = np.c_[np.tile(settings.alpha[:, None], columns - 1), 1 - settings.coverage]
        self.gain = STEP_SIZE / np.sqrt(np.r_[settings.steps, horizon])
        self.reference = int(np.abs(settings.coverage - 0.9).argmin())
        self.grid = grid_for(tuple(settings.coverage))
        # The sum of the steps' normal intervals, and Bonferroni's band.
        tail = np.outer(1 - settings.coverage, np.r_[np.ones(columns - 1), 1 / horizon]) / 2
        self.prior = ndtri(1 - tail) / ndtri(0.95)

        self.support = np.array(settings.support or NO_SUPPORT)

        self.excess = np.zeros((series, levels, columns))
        self.usual = np.zeros((series, 2, horizon))  # the mean spread, and how many it is of
        self.sales = np.zeros((series, 3))  # sums over the values above 0
        self.link_sums = np.zeros((series, len(LINK_SUMS)))
        self.first_negative = np.full(series, -NEVER)  # the date of its first negative value
        self.pool_link_sums = FadingSums(len(LINK_SUMS), MEMORY, settings.dates_kept)
        self.mean_sums = FadingSums(np.prod(MEAN_SUMS).item(), MEMORY, settings.dates_kept)
        self.window = ScoreWindow(columns, settings.window)
        self.quantiles: dict[int, Array] = {}  # by date, for series that lag
        self.paths = PastPaths(horizon)
        self.open = OpenPaths(horizon, levels, series, cutoffs=horizon + settings.lookback + 1)

    def run(self, outcomes: StepOutcomes, sets: StepSets) -> tuple[Array, Array, JudgedPaths]:
        """Go through the dates. Return the reach (m, 2, 2, levels, H) of the totals and bands.

        With it come the means (m, H) less the centres, and the totals that were completed.
        """
        reach, none = np.empty((len(sets), 2, *sets.reach.shape[1:])), np.zeros(0, np.int64)
        mean = np.empty(sets.center.shape)
        judged = [JudgedPaths(none, none, none, none > 0, np.zeros((0, 2, len(self.alpha))))]
        observed, issued = dict(groups(outcomes.position)), dict(groups(sets.position))
        with np.errstate(invalid="ignore", over="ignore"):
            for date in sorted(observed.keys() | issued.keys()):
                if date in observed:
                    judged += self._observe(date, outcomes.take(observed[date]))
                if (rows := issued.get(date)) is not None:
                    reach[rows], mean[rows] = self._issue(date, sets.take(rows))
        return reach, mean, joined(judged)

    def note_signs(self, values: Outcomes) -> None:
        """Take all values, also those that no forecast aimed at."""
        negative = values.take(values.y[:, 0] < 0)
        np.minimum.at(self.first_negative, negative.series, negative.position)

    def resized(self, settings: Settings, keys: Array, resize: Resize) -> "WholePath":
        """The totals carry over. The band starts afresh if the horizon has grown."""
        new = WholePath(settings, len(keys))
        if "column" not in resize:
            new.take_over(self, resize)
            return new
        column = np.r_[resize.places["column"], -1 if "step" in resize else len(self.gain) - 1]
        new.take_over(self, Resize(resize.places | {"column": column}))
        new.quantiles = {}
        if self.quantiles:
            new.note_quantiles(max(self.quantiles))
        return new

    def revise(self, cutoffs: Dated, y: Array, excess: Array) -> None:
        """Take the corrected outcomes (m, H) of some cutoffs, and what they add to `excess`."""
        np.add.at(self.excess, cutoffs.series, excess)
        np.maximum(self.excess, -MOST_CREDIT, out=self.excess)
        held, rows = self.open.held()
        found = rows_in(cutoffs, held)
        rows, y = rows[found >= 0], y[found[found >= 0]]
        self.open.steps[rows, Y] = y
        done = np.logical_and.accumulate(~np.isnan(y), axis=1).sum(axis=1)
        self.open.heads[rows, DONE] = np.minimum(done, self.open.heads[rows, LENGTH])

    def replace_latest_scores(self, other: "WholePath") -> None:
        """Take those of a replay."""
        self.window.replace_latest(other.window)
        self.paths.replace_latest(other.paths)
        self.pool_link_sums, self.mean_sums = other.pool_link_sums, other.mean_sums
        if self.quantiles:
            self.note_quantiles(max(self.quantiles))

    def in_new_sequence(self) -> "WholePath":
        whole = self.copy()
        whole.open.rows[:], whole.open.heads[:] = -1, 0
        return whole

    def _issue(self, date: int, sets: StepSets) -> tuple[Array, Array]:
        series, settings, waiting = sets.series, self.settings, self.open
        rows = waiting.claim(date, series)
        heads, steps, reach, ends, links = waiting.blank_rows(len(rows))
        heads[:, CUTOFF] = date

        support = for_each_set(narrowed(settings.support, sets.limits), sets.center.shape)

        # How the series' steps move together, and each step's own distribution.
        find_links(self.link_sums[series] * settings.pooled, self.pool_link_sums.at(date), links)
        measure(
            self.grid,
            forecast=sets.forecast,
            center=sets.center,
            shape=sets.shape,
            reach=sets.reach,
            support=support,
            usual=self.usual[series],
            sales=self.sales[series],
            mean_sums=self.mean_sums.at(date).reshape(MEAN_SUMS),
            links=links,
            values=np.empty(len(self.grid.z)),
            steps=steps,
            ends=ends,
        )

        # Layer one, on top.
        angle = self.gain * self.excess[series]
        quantile = known_at(self.quantiles, date, self.prior)
        threshold = np.maximum.accumulate(quantile + SPREAD * integrator(angle), axis=1)
        length = heads[:, LENGTH]
        place(threshold, sets.reach, steps, links, np.empty((2, settings.horizon)), reach, length)
        signed = (self.first_negative[series] <= date) | (sets.forecast < 0).any(axis=1)
        signed &= (support[..., 0] < 0).any(axis=1)
        hold_parts(sets.center, sets.reach, length * ~signed, angle > LARGE_DEBT, reach)
        if sets.limits is not None:
            _reach_the_limits(reach, sets.center, support)

        waiting.write(rows, heads, steps, reach, ends, links)
        waiting.rows[series[length == 0], date % waiting.rows.shape[1]] = -1
        return reach, steps[:, MEAN]

    def _observe(self, date: int, outcomes: StepOutcomes) -> list[JudgedPaths]:
        waiting, horizon = self.open, self.settings.horizon
        closed = np.empty((len(outcomes) * horizon, 5), np.int64)
        known = date, outcomes.series, outcomes.step, outcomes.y, outcomes.center
        closed = closed[: fill_in(waiting.rows, waiting.heads, waiting.steps, *known, closed)]
        if not len(closed):
            return []

        scores = np.empty((len(closed), 2))
        score(waiting.steps, waiting.links, closed, np.empty((2, horizon)), scores)
        hits, sized = np.full((*scores.shape, len(self.alpha)), np.nan), ~np.isnan(scores[:, TOTAL])
        judge(
            waiting.steps, waiting.reach, closed, sized, self.support, self.alpha, self.excess, hits
        )
        np.maximum(self.excess, -MOST_CREDIT, out=self.excess)
        self._summarise(date, closed)

        series, rows, step, cutoff, length = closed.T
        last = step == length
        total, whole = scores[:, TOTAL], ~np.isnan(scores[:, BAND])
        columns, values = (
            [step - 1, step[whole] * 0 + len(self.gain) - 1],
            [np.abs(total), scores[whole, BAND]],
        )
        if self.settings.score.tails == 2:
            columns, values = [*columns, step - 1 + horizon], [-total, values[1], total]
        if (ended := last & ~np.isnan(total)).any():
            own = waiting.steps[rows[ended]]
            paths = (own[:, Y] - own[:, CENTER] - own[:, MIDDLE]) / own[:, UNIT]
            where = step[ended], series[ended], cutoff[ended]
            self.paths.add(paths, own[:, Y] == 0, *where, len(self.excess))
        self._remember(date, np.concatenate(columns), np.concatenate(values))
        return [JudgedPaths(series, cutoff, step, last, hits)]

    def _summarise(self, date: int, closed: Array) -> None:
        of_links, of_means = np.zeros(len(LINK_SUMS)), np.zeros(MEAN_SUMS)
        own = self.usual, self.sales, self.link_sums
        summarise(
            self.open.steps, self.open.ends, self.open.links, closed, *own, of_links, of_means
        )
        for sums, terms in ((self.pool_link_sums, of_links), (self.mean_sums, of_means)):
            sums.add(np.array([date]), terms.reshape(1, -1))
            sums.trim()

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
        latest = slice(-max(FEWEST_KEPT, FEWEST_DATES * len(self.excess)), None)
        paths = self.paths.errors[latest]
        paths = paths[~self.paths.zero[latest].any(axis=1)]  # a slow seller's are mostly small
        if not len(paths):
            return 1.0
        sizes = np.abs(_even_sample(paths, FEWEST_KEPT)).ravel()
        rank = int(self.settings.coverage[self.reference] * len(sizes))
        sizes.partition(rank)
        return min(max(self.prior[self.reference, 0] / max(sizes[rank], TINY), 1), MOST_STALENESS)


def _reach_the_limits(reach: Array, center: Array, support: Array) -> None:
    """Stretch the totals and bands that lie wholly beyond their limits until they meet them.

    They are shown on the limit, and so will be judged as they are shown with no limit at hand.
    """
    least = np.stack([center - support[..., 1], support[..., 0] - center], axis=1)
    for kind, own in ((TOTAL, least.cumsum(axis=2)), (BAND, least)):
        own = np.where(np.isnan(own), -np.inf, own + ROUNDING * np.abs(own))
        np.maximum(reach[:, kind], own[:, :, None], out=reach[:, kind])


def _even_sample(ordered: Array, most: int) -> Array:
    if len(ordered) <= most:
        return ordered
    return ordered[(2 * np.arange(most) + 1) * len(ordered) // (2 * most)]
