"""The scenarios of `context="auto"`: the ranks of past errors, on the learned distribution."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ..buffers.dated import FadingSums, known_at, note
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, interpolate
from ..common.candidates import Scenarios
from ..common.resize import Resize
from ..common.stretch import Due
from .neighbours import FEWEST_SCENARIOS, LARGEST_SHARE, Archive
from .pit import PitScenarios, forecast_context
from .tails import Tails

# A curve gives the distribution's quantiles of the score at these normal scores z.
GRID_Z = np.r_[ndtri(0.5 + np.array([0, 0.2, 0.5, 0.8, 0.9, 0.98]) / 2), 3.0]
REFERENCE_POINT, LAST_POINT = 4, 5  # of 90%, and of the outermost quantiles
LOWEST_Z, HIGHEST_Z = -4.0, 7.0
# With no error known, the z of 90% and beyond is larger by this share. Errors of step h overlap
# for h dates, and so many such spans halve it.
CAUTION, CAUTIOUS_SPANS = 0.07, 2.0
SHARED_SCENARIOS = 100
PENALTY_HALF_DATES = 200  # the dates with errors after which half of the penalty applies


class LearnedScenarios(PitScenarios):
    """Past cutoffs say how the steps move together, and the distribution how large each rank is."""

    saved = (*PitScenarios.saved, "dates", "far_tails", "choices", "solved")
    shared = ("choices",)

    def __init__(
        self, alpha: Array, tails: int, horizon: int, archive: Archive, capacity: int, dates: int
    ) -> None:
        super().__init__(tails, horizon, archive, forecast_context, capacity)
        self.alpha, self.pooled = alpha, dates > 1
        self.dates = FadingSums(1, 1.0, dates)  # with a horizon's worth of errors
        self.far_tails = Tails(tails, horizon, dates)
        # By date, the miscoverages that layer two chose for all.
        self.choices: dict[int, Array] = {}
        self.solved = 0  # the cutoffs that were stored when it last did

    def hold(self, number: Array, contexts: list[Array], **values: Any) -> None:
        """A pool never compares its contexts, and zeros take no room when saved."""
        super().hold(number, list(np.zeros_like(contexts)) if self.pooled else contexts, **values)

    def learn_ahead(self, due: Due, score: Array, curves: Array, window: ScoreWindow) -> None:
        """Take the scores (tails, k) of a whole stretch, with their curves (tails, k, points).

        Only the ranks of z count. A pool keeps no curves for that, since a score is near its z.
        """
        z = in_deviations = score
        if curves.shape[-1] == len(GRID_Z):
            z = interpolate(score.reshape(-1, 1), curves.reshape(-1, len(GRID_Z)), GRID_Z[None])
            in_deviations = score / curves[..., REFERENCE_POINT] * GRID_Z[REFERENCE_POINT]
        self.far_tails.learn(due.position, in_deviations)
        z = z.reshape(score.shape).clip(LOWEST_Z, HIGHEST_Z)
        self.learn(due, score, z, window)
        dates, count = np.unique(due.position[~np.isnan(z[0])], return_counts=True)
        self.dates.add(dates, np.minimum(count / self.horizon, 1)[:, None])

    def thresholds(self, position: Array, miscoverage: Array, curves: Array) -> Array:
        """The scores (q, tails, m, H) that have each `miscoverage` (tails, H, q).

        `curves` (tails, m, H, points) is of m cutoffs at `position`.
        """
        dates, date = np.unique(position, return_inverse=True)
        z = self._z(miscoverage).reshape(self.tails, 1, -1)
        spans = self.dates.at(dates) / np.arange(1, self.horizon + 1).repeat(miscoverage.shape[-1])
        caution = CAUTION / (1 + spans / CAUTIOUS_SPANS)
        beyond = self.far_tails.reach(dates, z)[:, date].reshape(-1, miscoverage.shape[-1])
        z = z * (1 + caution * np.minimum((z / GRID_Z[REFERENCE_POINT]) ** 2, 1))
        wanted = z[:, date].reshape(-1, miscoverage.shape[-1])
        by_set = curves.reshape(-1, len(GRID_Z))
        scores = interpolate(wanted, GRID_Z[None], by_set)
        scores = np.where(
            beyond > 1, np.maximum(scores, beyond * by_set[:, LAST_POINT, None]), scores
        )
        return scores.T.reshape(-1, *curves.shape[:-1])

    def estimate(self, position: int, number: int, curves: Array, window: ScoreWindow) -> Scenarios:
        """Series differ in their units, so a pool does not compare forecasts."""
        found = self.archive.sample() if self.pooled else self.neighbours(number)
        found = None if position < self.reached else found  # none from after its cutoff
        most = max(int(LARGEST_SHARE * self.archive.capacity), FEWEST_SCENARIOS)
        weight, order, miscoverage = self._ranks(found, min(self.archive.n_neighbors, most))
        miscoverages = np.broadcast_to(miscoverage, (*curves.shape[:2], len(miscoverage)))
        scores = self.thresholds(np.array([position]), miscoverages, curves[:, None])
        scores = np.nan_to_num(scores.reshape(order.shape))
        scores = np.maximum.accumulate(scores).copy()
        return Scenarios(weight, order, scores, window.level, self._penalty_share(position))

    def shared_choice(
        self, position: int, afresh: bool, choose: Callable[[Scenarios, Array], Array]
    ) -> Array:
        """Return the miscoverages (tails, H, levels) that an objective with no units takes for all.

        It is solved on the normal scores, and `afresh` if many of the stored cutoffs are new.
        """
        new_cutoffs = self.archive.count - self.solved
        afresh &= not self.choices or new_cutoffs >= max(
            min(self.solved, self.archive.capacity // 4), 1
        )
        if not afresh and (choice := known_at(self.choices, position, None)) is not None:
            return choice
        weight, order, miscoverage = self._ranks(
            self.archive.sample() if afresh else None, SHARED_SCENARIOS
        )
        across = np.ones(order.shape[1])
        scores = np.outer(self._z(miscoverage), across)
        scenarios = Scenarios(
            weight, order, scores, self._miscoverage, self._penalty_share(position)
        )
        nominal = np.outer(self._z(self.alpha), across)
        low, high = np.minimum(nominal, scenarios.score[0]), np.maximum(nominal, HIGHEST_Z)
        choice = self._miscoverage(choose(scenarios, np.array([low, nominal, high])))
        choice = choice.T.reshape(self.tails, self.horizon, -1).copy()
        if afresh:
            note(self.choices, position, choice, min(self.dates.keep, 4))
            self.solved = self.archive.count
        return choice

    def take_over(self, old: Self, resize: Resize) -> None:
        super().take_over(old, resize)
        if "column" in resize:  # the settings have changed, so it is solved again
            self.choices, self.solved = {}, 0

    def _ranks(self, found: tuple[Array, Array] | None, k: int) -> tuple[Array, Array, Array]:
        """Draw k past cutoffs by weight. Return weights, order, and each rank's miscoverage.

        With none, the steps are taken to move as one.
        """
        outcomes, weight = found or (np.zeros((1, self.tails * self.horizon)), np.ones(1))
        drawn = outcomes[weight.cumsum()[:-1].searchsorted((np.arange(k) + 0.5) / k)]
        order = drawn.round(6).argsort(axis=0, kind="stable")  # rounding must not break ties
        # Each rank spans 1 / k of miscoverage, and takes its middle or a target that lies in it.
        weight, miscoverage = np.full(k, (1 + 1e-9) / k), 1 - (np.arange(k) + 0.5) / k
        targets = self.alpha[self.alpha * k > 1 - 1e-9]
        miscoverage[k - 1 - (targets / weight[0]).astype(int)] = targets
        return weight, order, miscoverage

    def _penalty_share(self, position: int) -> float:
        """A penalty widens all sets, and layer one takes a few hundred dates to narrow them again.

        So it is brought in at that pace, and costs a short series no more than a long one.
        """
        dates = self.dates.at(np.array([position])).item()
        return float(dates / (dates + PENALTY_HALF_DATES))

    def _miscoverage(self, z: Array, **_: Any) -> Array:
        return np.minimum(2 / self.tails * ndtr(-z), 1)

    def _z(self, miscoverage: Array) -> Array:
        return np.clip(-ndtri(miscoverage * self.tails / 2), LOWEST_Z, HIGHEST_Z)
