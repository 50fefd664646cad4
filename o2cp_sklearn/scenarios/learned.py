"""The scenarios of `context="auto"`: the ranks of past errors, on the learned distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..buffers.dated import FadingSums, known_at, note
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, interpolate
from ..common.candidates import Scenarios
from ..common.stretch import Due
from .neighbours import FEWEST_SCENARIOS, LARGEST_SHARE, Archive
from .pit import PitScenarios, forecast_context

# A curve gives the distribution's quantiles of the score at these normal scores z.
RUNGS = np.r_[ndtri(0.5 + np.array([0, 0.2, 0.5, 0.8, 0.9, 0.98]) / 2), 3.0]
REFERENCE_RUNG = 4  # of 90%
# Outcomes are counted by their z. No edge lies on 0, where ties fall.
EDGES = np.arange(-40, 71) / 10 - 1e-6
# The counts fade by MEMORY an origin, and lean on the distribution's own levels by this weight.
MEMORY, FIRST_WEIGHT = 0.8, 5.0
# After about so many horizons they fade out. By then the distribution itself answers a run of
# misses, and answering twice is dear when the run ends, as a wave of an epidemic does.
MENDED_HORIZONS = 6.0
# With no error known, the z of 90% and beyond is larger by this share. Errors of step h overlap
# for h dates, and so many such spans halve it.
CAUTION, CAUTIOUS_SPANS = 0.15, 2.0
SHARED_SCENARIOS = 100


class LearnedScenarios(PitScenarios):
    """Past origins say how the steps move together, and the distribution how large each rank is.

    Its levels are mended by how often outcomes have really reached them.
    """

    saved = (*PitScenarios.saved, "counts", "dates", "choices", "solved")

    def __init__(
        self, alpha: Array, tails: int, horizon: int, archive: Archive, capacity: int, dates: int
    ) -> None:
        super().__init__(tails, horizon, archive, forecast_context, capacity)
        self.alpha, self.pooled = alpha, dates > 1
        self.counts = FadingSums(tails * len(EDGES), MEMORY, dates)  # of outcomes below each edge
        self.dates = FadingSums(1, 1.0, dates)  # with a horizon's worth of errors
        self.expected = 1 - self._level(EDGES)
        self.choices: dict[int, Array] = {}  # by date, the levels that layer two chose for all
        self.solved = 0  # the origins that were stored when it last did

    def learn_ahead(
        self, due: Due, score: Array, curves: Array, weight: Array, window: ScoreWindow
    ) -> None:
        """Take the scores (tails, k) of a whole stretch, with their curves (tails, k, rungs).

        Outcomes that could hardly miss have little `weight` (k,), or they would narrow the rest.
        """
        z = interpolate(score.reshape(-1, 1), curves.reshape(-1, len(RUNGS)), RUNGS[None])
        z = z.reshape(score.shape).clip(EDGES[0], EDGES[-1])
        self.learn(due, score, z, window)
        if not (known := ~np.isnan(z[0] + weight)).any():
            return
        dates, date, count = np.unique(due.position[known], False, True, True)
        self.dates.add(dates, np.minimum(count / self.horizon, 1)[:, None])
        if not self.pooled:  # layer one follows a series' own misses, and twice would be noise
            return
        weight, below = weight[known], np.zeros((len(dates), self.tails, len(EDGES)))
        np.add.at(
            below, (date, np.arange(self.tails)[:, None], EDGES.searchsorted(z[:, known])), weight
        )
        # Errors of one date move together, so many count for little more than one.
        total = np.bincount(date, weight)
        below *= (np.maximum(np.sqrt(total / self.horizon) - 1, 0) / total)[:, None, None]
        judged = np.zeros((len(dates), self.horizon))  # sparse origins leave steps out
        judged[date, due.step[known]] = 1
        self.counts.add(dates, below.cumsum(axis=2).reshape(len(dates), -1), judged.mean(axis=1))

    def thresholds(self, position: Array, level: Array, curves: Array) -> Array:
        """The scores (q, tails, m, H) that are exceeded with the chances `level` (tails, H, q).

        `curves` (tails, m, H, rungs) is of m origins at `position`.
        """
        dates, date = np.unique(position, return_inverse=True)
        z = self._z(level).reshape(self.tails, 1, -1)
        if self.pooled:
            mended = self._mended(level, self.counts.at(dates))
            share = 1 / (1 + (self.dates.at(dates) / (MENDED_HORIZONS * self.horizon)) ** 4)
            z = z + share * (mended - z)
        spans = self.dates.at(dates) / np.arange(1, self.horizon + 1).repeat(level.shape[-1])
        caution = CAUTION / (1 + spans / CAUTIOUS_SPANS)
        z = z * (1 + caution * np.minimum((z / RUNGS[REFERENCE_RUNG]) ** 2, 1))
        wanted = z[:, date].reshape(-1, level.shape[-1])
        scores = interpolate(wanted, RUNGS[None], curves.reshape(-1, len(RUNGS)))
        return scores.T.reshape(-1, *curves.shape[:-1])

    def estimate(self, position: int, number: int, curves: Array, window: ScoreWindow) -> Scenarios:
        """Series differ in their units, so a pool does not compare forecasts."""
        found = self.archive.sample() if self.pooled else self.neighbours(number)
        found = None if position < self.reached else found  # a series that lags hears nothing later
        most = max(int(LARGEST_SHARE * self.archive.capacity), FEWEST_SCENARIOS)
        weight, order, level = self._ranks(found, min(self.archive.n_neighbors, most))
        levels = np.broadcast_to(level, (*curves.shape[:2], len(level)))
        scores = self.thresholds(np.array([position]), levels, curves[:, None])
        scores = np.nan_to_num(scores.reshape(order.shape))
        return Scenarios(weight, order, np.maximum.accumulate(scores).copy(), window.level)

    def shared_choice(
        self, position: int, afresh: bool, choose: Callable[[Scenarios, Array], Array]
    ) -> Array:
        """Return the levels (tails, H, levels) that an objective with no units takes for all.

        It is solved on the normal scores, and `afresh` if many of the stored origins are new.
        """
        news = self.archive.count - self.solved
        afresh &= not self.choices or news >= max(min(self.solved, self.archive.capacity // 4), 1)
        if not afresh and (choice := known_at(self.choices, position, None)) is not None:
            return choice
        weight, order, level = self._ranks(
            self.archive.sample() if afresh else None, SHARED_SCENARIOS
        )
        across = np.ones(order.shape[1])
        scenarios = Scenarios(weight, order, np.outer(self._z(level), across), self._level)
        nominal = np.outer(self._z(self.alpha), across)
        low, high = np.minimum(nominal, scenarios.score[0]), np.maximum(nominal, EDGES[-1])
        choice = self._level(choose(scenarios, np.array([low, nominal, high])))
        choice = choice.T.reshape(self.tails, self.horizon, -1).copy()
        if afresh:
            note(self.choices, position, choice, min(self.counts.keep, 4))
            self.solved = self.archive.count
        return choice

    def trim(self) -> None:
        self.counts.trim()
        self.dates.trim()

    def _mended(self, level: Array, counts: Array) -> Array:
        """The z (tails, dates, H x q) that outcomes have exceeded with the chances `level`."""
        below = counts.reshape(len(counts), self.tails, -1).swapaxes(0, 1)
        below = below + FIRST_WEIGHT * self.expected
        pairs = zip(1 - level.reshape(self.tails, 1, -1), below / below[..., -1:], strict=True)
        return np.array([interpolate(*pair, EDGES[None]) for pair in pairs])

    def _ranks(self, found: tuple[Array, Array] | None, k: int) -> tuple[Array, Array, Array]:
        """Draw k past origins evenly by weight: their weights, their order, and each rank's level.

        With none, the steps are taken to move as one.
        """
        outcomes, weight = found or (np.zeros((1, self.tails * self.horizon)), np.ones(1))
        drawn = outcomes[weight.cumsum()[:-1].searchsorted((np.arange(k) + 0.5) / k)]
        order = drawn.round(6).argsort(axis=0, kind="stable")  # rounding must not break ties
        # Each stands for a k-th of the levels: by its middle, or by a target that lies within it.
        weight, level = np.full(k, (1 + 1e-9) / k), 1 - (np.arange(k) + 0.5) / k
        targets = self.alpha[self.alpha * k > 1 - 1e-9]
        level[k - 1 - (targets / weight[0]).astype(int)] = targets
        return weight, order, level

    def _level(self, z: Array, **_: Any) -> Array:
        return np.minimum(2 / self.tails * ndtr(-z), 1)

    def _z(self, level: Array) -> Array:
        return np.clip(-ndtri(level * self.tails / 2), EDGES[0], EDGES[-1])
