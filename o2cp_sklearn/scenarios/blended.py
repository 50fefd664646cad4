"""The scenarios of `context="forecast"`: the neighbours' scores, blended with the window's."""

from typing import ClassVar

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.candidates import Scenarios
from ..common.compiling import compiled
from ..common.stretch import Due
from .neighbours import Archive
from .pit import PitScenarios, forecast_context, score_of

# A blend is judged by its pinball loss at this quantile.
REFERENCE_QUANTILE = 0.9
TRUSTED_SCENARIOS = 50


class ForecastScenarios(PitScenarios):
    """The scores after the nearest forecasts, blended rank by rank with those of the whole window.

    A forecast carries its scale, so its neighbours' scores apply as they are. Their share is
    learned online, and falls where a forecast says little about its error.
    """

    saved: ClassVar[tuple[str, ...]] = (*PitScenarios.saved, "share", "gradients")

    def __init__(self, tails: int, horizon: int, archive: Archive, capacity: int) -> None:
        # A cutoff's views are the window's score at the reference quantile, and the neighbours'.
        views = np.full((2, tails, horizon), np.nan)
        super().__init__(
            tails, horizon, archive, forecast_context, capacity, views=views, score=views[0]
        )
        self.share, self.gradients = 0.5, 0.0

    def learn(self, due: Due, score: Array, pit: Array, window: ScoreWindow) -> None:
        """Also take an AdaGrad step on the blend's pinball loss."""
        held, rows = self.waiting.find(due.number)
        self.waiting["score"][rows, :, due.step[held]] = score.T[held]
        usual, near = self.waiting["views"][rows, :, :, due.step[held]].transpose(1, 2, 0)
        above = score[:, held] > usual + self.share * (near - usual)
        slopes = (above - (1 - REFERENCE_QUANTILE)) * (near - usual)
        if gradient := float(slopes[~np.isnan(slopes + score[:, held])].sum()):
            self.gradients = 0.998 * self.gradients + gradient * gradient
            step = 0.15 * gradient / (self.gradients**0.5 or 1.0)
            self.share = min(max(self.share + step, 0.0), 1.0)
        super().learn(due, score, pit, window)

    def kept(self, rows: Array, pit: Array, gaps: Array, window: ScoreWindow) -> Array:
        score = self.waiting["score"][rows].reshape(pit.shape)
        return np.where(gaps, score_of(pit, window), score) if gaps.any() else score

    def estimate(
        self, position: int, number: int, curves: Array, window: ScoreWindow
    ) -> Scenarios | None:
        if (found := self.neighbours(number)) is None:
            return None
        (scores, weight), views = found, self.waiting["views"][number % self.waiting.capacity]
        order, blended = scores.argsort(axis=0), np.empty(scores.shape)
        both = scores, order, weight, window.ordered, window.size
        _blend(*both, self.share, blended, views.reshape(2, -1))
        if len(weight) < TRUSTED_SCENARIOS:
            blended = _cautious(blended, weight[order], window)
        return Scenarios(weight, order, blended, window.level)


def _cautious(score: Array, mass: Array, window: ScoreWindow) -> Array:
    """Raise sorted scores towards the window's own at the same rank, the more the fewer they are.

    Few scenarios look calm by chance, and a short series ends before layer one makes up for it.
    """
    usual = window.threshold(1 - mass.cumsum(axis=0) + mass / 2)
    shortfall = np.maximum(usual - score, 0)
    return np.maximum.accumulate(score + (1 - len(score) / TRUSTED_SCENARIOS) * shortfall)


@compiled
def _blend(
    scores: Array,
    order: Array,
    weight: Array,
    ordered: Array,
    size: Array,
    share: float,
    out: Array,
    views: Array,
) -> None:
    for c in range(len(size)):
        below, previous, n = 0.0, -np.inf, size[c]
        for i in range(len(weight)):
            j = np.uint64(order[i, c])
            near, mass = scores[j, c], weight[j]
            rank = np.uint64(max(min(int((below + mass / 2) * (n + 1)), n - 1), 0))
            usual = ordered[c, rank] if n > 0 else near
            # The maximum only keeps rounding from unsorting the column.
            out[i, c] = previous = max(previous, near + (1 - share) * (usual - near))
            if below < REFERENCE_QUANTILE:
                views[0, c], views[1, c] = usual, near
            below += mass
