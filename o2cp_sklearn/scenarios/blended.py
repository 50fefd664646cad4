"""Scenarios that blend the neighbours' scores with a second view of the errors."""

from typing import ClassVar

import numpy as np

from ..buffers.delay import DelayLine
from ..buffers.history import Origin
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, compiled
from ..common.candidates import Scenarios
from .context import AutoContext, forecast_context
from .error_size import ErrorSize
from .local import PitScenarios
from .neighbours import Archive

# A blend is judged by its pinball loss at this quantile.
REFERENCE_QUANTILE = 0.9
TRUSTED_SCENARIOS = 50


class ForecastScenarios(PitScenarios):
    """The scores after the nearest forecasts, blended rank by rank with those of the whole window.

    A forecast carries its scale, so its neighbours' scores apply as they are. Their share is
    learned online, and falls where a forecast says little about its error.
    """

    saved: ClassVar[tuple[str, ...]] = (*PitScenarios.saved, "pending", "share", "gradients")
    keeps_scores = True

    def __init__(self, steps: Array, archive: Archive, vector: bool) -> None:
        super().__init__(steps, archive, forecast_context, vector)
        self.pending = DelayLine(steps, 2)
        self.share, self.gradients = 0.5, 0.0

    def pop(self) -> dict[str, Array]:
        return {"views": self.pending.pop()}

    def learn(self, noted: dict[str, Array], score: Array, phase: int) -> None:
        """Take an AdaGrad step on the blend's pinball loss."""
        gradient = _pinball_slope(noted["views"], self.share, score)
        if gradient * gradient > 0:
            self.gradients = 0.998 * self.gradients + gradient * gradient
            self.share = min(max(self.share + 0.15 * gradient / self.gradients**0.5, 0.0), 1.0)

    def estimate(self, origin: Origin, window: ScoreWindow) -> Scenarios | None:
        found = self._neighbours(origin)
        return found and self._blended(*found, window, np.ones(len(window.size)), window)

    def new_sequence(self) -> None:
        super().new_sequence()
        self.pending.clear()

    def _blended(
        self, scores: Array, weight: Array, other: ScoreWindow, size: Array, window: ScoreWindow
    ) -> Scenarios:
        """The second view is the scores in `other`, times `size`."""
        order, blended = scores.argsort(axis=0), np.empty(scores.shape)
        views = np.empty((2, len(size)))
        _blend(scores, order, weight, other.ordered, other.size, size, self.share, blended, views)
        self.pending.push(views)
        if len(weight) < TRUSTED_SCENARIOS:
            blended = _cautious(blended, weight[order], window)
        return Scenarios(weight, order, blended, window.level)


class AutoScenarios(ForecastScenarios):
    """The same on a richer context, with a regression of the errors' size as the second view.

    Neighbours know the shape of the errors and how the steps move together, but are few, and know
    no scale that they have not seen. The regression is the reverse.
    """

    saved = (*ForecastScenarios.saved, "auto", "size", "residuals")

    def __init__(self, steps: Array, archive: Archive, dimensions: int, sp: int) -> None:
        super().__init__(steps, archive, dimensions > 1)
        self.auto = AutoContext(int(steps.max()), dimensions, sp, archive.capacity)
        self.size = ErrorSize(steps, sp)
        self.residuals = ScoreWindow(len(steps), archive.capacity)

    def pop(self) -> dict[str, Array]:
        return super().pop() | {"size": self.size.pending.pop()}

    def learn(self, noted: dict[str, Array], score: Array, phase: int) -> None:
        self.residuals.add(self.size.learn(noted["size"], score, phase))
        super().learn(noted, score, phase)

    def touched_by_estimate(self) -> list[Stateful]:
        return [self.auto, self.size.gaps, self.size.gap_ceiling]

    def estimate(self, origin: Origin, window: ScoreWindow) -> Scenarios | None:
        size = self.size.predict(origin)
        context, scales = self.auto(origin, self.size.one_step())
        self.archive.open(context)
        found = self.archive.nearest(context, scales, 1.0)
        return found and self._blended(*found, self.residuals, size, window)

    def new_sequence(self) -> None:
        super().new_sequence()
        self.size.new_sequence()


def _cautious(score: Array, mass: Array, window: ScoreWindow) -> Array:
    """Raise sorted scores towards the window's own at the same level, the more the fewer they are.

    Few scenarios look calm by chance, and a short series ends before layer one makes up for it.
    """
    usual = window.threshold(1 - mass.cumsum(axis=0) + mass / 2)
    shortfall = np.maximum(usual - score, 0)
    return np.maximum.accumulate(score + (1 - len(score) / TRUSTED_SCENARIOS) * shortfall)


@compiled
def _pinball_slope(reference: Array, share: float, score: Array) -> float:
    """How fast the loss falls as the neighbours' share grows."""
    slope = 0.0
    for c in range(len(score)):
        gap = reference[1, c] - reference[0, c]
        if not np.isnan(score[c] + gap):
            slope += ((score[c] > reference[0, c] + share * gap) - (1 - REFERENCE_QUANTILE)) * gap
    return slope


@compiled
def _blend(
    scores: Array,
    order: Array,
    weight: Array,
    residuals: Array,
    n_residuals: Array,
    size: Array,
    share: float,
    out: Array,
    reference: Array,
) -> None:
    for c in range(len(size)):
        below, previous, n = 0.0, -np.inf, n_residuals[c]
        for i in range(len(weight)):
            j = np.uint64(order[i, c])
            neighbour, mass = scores[j, c], weight[j]
            rank = np.uint64(max(min(int((below + mass / 2) * (n + 1)), n - 1), 0))
            regression = size[c] * residuals[c, rank] if n > 0 else neighbour
            # The maximum only keeps rounding from unsorting the column.
            out[i, c] = previous = max(previous, neighbour + (1 - share) * (regression - neighbour))
            if below < REFERENCE_QUANTILE:
                reference[0, c], reference[1, c] = regression, neighbour
            below += mass
