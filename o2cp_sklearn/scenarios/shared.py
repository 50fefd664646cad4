"""What a panel's series learn together: the size of errors, their scores and their scenarios."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..buffers.profiles import N_SHIFTS
from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.candidates import Scenarios
from .shared_size import LARGEST_RATIO, SharedSize

SCORE_FLOOR = 0.01  # scores have no units, so the proofs' floor can be a constant
ROUNDS, OWN_ROUNDS = 12, 30  # stopping early keeps a mix broad, as unlike series need
LONG_SERIES, OWN_SHARE = 150, 0.8  # errors per step; how far its own fit then counts
UNREST_DATES, UNREST_POWER = 3, 1 / 3
TREND_ORIGINS = 4.0  # what the trend over steps counts for
SHIFT_PRIOR = 50.0  # rows' worth of belief that the forecast needs no correction


@dataclass(frozen=True)
class SharedFit:
    """What one kind of series has learned. Columns are steps, or their tails."""

    size: SharedSize
    own_sizes: dict[int, SharedSize]  # of the series that have enough errors
    scores: tuple[Array, ...]  # per column, ascending
    paths: Array  # (k, H) recent errors over their size, each row from one series and origin
    origins: Array  # (H,) how many origins the scores come from
    slopes: Array  # (H, N_SHIFTS) of the forecast's correction
    solved: dict[str, Array] = field(default_factory=dict)  # layer two's work, to be used again

    @classmethod
    def empty(cls, horizon: int, tails: int) -> "SharedFit":
        scores, paths = (np.zeros(0),) * horizon * tails, np.zeros((0, horizon))
        slopes = np.zeros((horizon, N_SHIFTS))
        return cls(SharedSize.prior(horizon), {}, scores, paths, np.zeros(horizon), slopes)

    def refitted(self, rows: Array, most_scores: int, k: int) -> "SharedFit":
        """Learn from `Evidence.settle`. Old errors are scored anew, so all share one scale."""
        horizon, step = len(self.origins), rows["step"]
        size = SharedSize.fit(rows["sizes"], step, rows["error"], horizon, ROUNDS)
        own_sizes = _own_sizes(size, rows)
        expected = replace(self, size=size, own_sizes=own_sizes).expected(rows)
        ratio, edges = rows["error"] / expected, step.searchsorted(range(1, horizon))
        ratios = np.split(ratio, edges)
        columns = [-r for r in ratios] + ratios if self._signed else list(map(np.abs, ratios))
        scores = tuple(_thinned(np.sort(column), most_scores) for column in columns)
        origins = np.array([len(np.unique(part)) for part in np.split(rows["origin"], edges)])
        slopes = self.slopes
        size = size._replace(
            factor=size.factor * _smoothing(size.factor, ratios, origins) * _unrest(rows, ratio)
        )
        if rows["shifts"].size:
            slopes = np.array(list(map(_slopes, np.split(rows, edges), np.split(expected, edges))))
        paths = _paths(np.split(rows["path"], edges), ratios, k)
        return SharedFit(size, own_sizes, scores, paths, origins, slopes)

    def expected(self, rows: Array) -> Array:
        """Return the size of the errors of `Evidence` rows."""
        size = self.size.predict(rows["sizes"], rows["step"])
        for series, own_size in self.own_sizes.items():
            own = np.flatnonzero(rows["series"] == series)
            size[own] += OWN_SHARE * (
                own_size.predict(rows["sizes"][own], rows["step"][own]) - size[own]
            )
        return size

    @cached_property
    def window(self) -> ScoreWindow:
        return ScoreWindow.holding(self.scores, SCORE_FLOOR)

    def scenarios(self, alpha: Array) -> Scenarios:
        """The paths' ranks say how steps move together, and the window how large each rank is."""
        k = len(self.paths)
        scores = np.hstack([-self.paths, self.paths]) if self._signed else np.abs(self.paths)
        # Each scenario stands for a k-th of the levels: by its middle, or by a target within it.
        weight, levels = np.full(k, (1 + 1e-9) / k), 1 - (np.arange(k) + 0.5) / k
        levels[k - 1 - (alpha / weight[0]).astype(int)] = alpha
        levels = np.tile(levels[:, None], len(self.scores))
        order = scores.round(9).argsort(axis=0, kind="stable")  # rounding must not break ties
        return Scenarios(weight, order, self.window.threshold(levels), self.window.level)

    def correction(self, shifts: Array) -> Array:
        """Return what to add to forecasts with these shifts (n, H, N_SHIFTS)."""
        shifts = np.nan_to_num(shifts)
        limit = np.abs(shifts).max(axis=-1)  # go no further than the data give cause to
        return np.clip((shifts * self.slopes).sum(axis=-1), -limit, limit)

    def export(self) -> dict[str, Any]:
        names = ("scores", "paths", "origins", "slopes")
        own = {series: size._asdict() for series, size in self.own_sizes.items()}
        sizes = {"size": self.size._asdict(), "own_sizes": own}
        return {name: getattr(self, name) for name in names} | sizes

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "SharedFit":
        own = {series: SharedSize(**size) for series, size in state["own_sizes"].items()}
        sizes: dict[str, Any] = {"size": SharedSize(**state["size"]), "own_sizes": own}
        return cls(**state | sizes)

    @property
    def _signed(self) -> bool:
        return len(self.scores) > len(self.origins)


def _own_sizes(shared: SharedSize, rows: Array) -> dict[int, SharedSize]:
    """Fit each long series by itself, at a level that gives its scores the same upper decile."""
    horizon, own_sizes = len(shared.factor), {}
    long = np.flatnonzero(np.bincount(rows["series"][rows["step"] == horizon - 1]) >= LONG_SERIES)

    def decile(size: SharedSize, part: Array) -> float:
        scores = np.abs(part["error"]) / size.predict(part["sizes"], part["step"])
        return max(float(np.quantile(scores, 0.9)), SCORE_FLOOR)

    usual = decile(shared, rows) if len(long) else 1.0
    for series in long.tolist():
        own = rows.take(np.flatnonzero(rows["series"] == series))
        size = SharedSize.fit(own["sizes"], own["step"], own["error"], horizon, OWN_ROUNDS)
        own_sizes[series] = size._replace(factor=size.factor * decile(size, own) / usual)
    return own_sizes


def _unrest(rows: Array, ratio: Array) -> float:
    """Widen part of the way when the panel's latest errors are large. Calm narrows nothing."""
    date = rows["origin"] + rows["step"]
    recent = ratio[date > date.max() - UNREST_DATES]
    latest, usual = (max(np.quantile(np.abs(part), 0.9), SCORE_FLOOR) for part in (recent, ratio))
    return float(np.clip(latest / usual, 1, LARGEST_RATIO) ** UNREST_POWER)


def _smoothing(factor: Array, ratios: list[Array], origins: Array) -> Array:
    """Pull each step's width towards a power of the step, the more the fewer origins it has.

    The errors of one date move together, so two origins say little of one step alone.
    """
    known, change = np.flatnonzero(origins), np.ones(len(factor))
    if len(known) > 2:
        reach = np.maximum([np.quantile(np.abs(ratios[h]), 0.9) for h in known], SCORE_FLOOR)
        step, width = np.log(known + 1), np.log(reach * factor[known])
        line = np.polyval(np.polyfit(step, width, 1), step)
        change[known] = np.exp((line - width) * TREND_ORIGINS / (TREND_ORIGINS + origins[known]))
    return change


def _thinned(ordered: Array, most: int) -> Array:
    """Keep at most `most` values, so that each rank has the level that it had."""
    if len(ordered) <= most:
        return ordered
    return ordered[
        np.ceil(np.arange(1, most + 1) * (len(ordered) + 1) / (most + 1)).astype(int) - 1
    ]


def _paths(hashes: list[Array], ratios: list[Array], k: int) -> Array:
    """Choose k of the paths that are known at every step, evenly from calmest to wildest."""
    known, counts = np.unique(np.concatenate(hashes), return_counts=True)
    whole = known[counts == len(hashes)]
    columns = []
    for path, ratio in zip(hashes, ratios, strict=True):
        order = path.argsort()
        columns.append(ratio[order[path[order].searchsorted(whole)]])
    paths = np.array(columns).T
    return _thinned(paths[np.abs(paths).sum(axis=1).round(9).argsort(kind="stable")], k)


def _slopes(rows: Array, expected: Array) -> Array:
    """Regress one step's uncorrected errors on the shifts, with Huber's weights and a ridge."""
    shifts = np.nan_to_num(rows["shifts"]) / expected[:, None]
    target, slopes = (rows["error"] + rows["correction"]) / expected, np.zeros(N_SHIFTS)
    leverage = np.maximum(np.square(shifts).mean(axis=1) / 9, 1)
    for _ in range(3):
        weighted = shifts.T / (np.maximum(np.abs(target - shifts @ slopes), 1) * leverage)
        slopes = np.linalg.solve(
            weighted @ shifts + SHIFT_PRIOR * np.eye(N_SHIFTS), weighted @ target
        )
    return slopes
