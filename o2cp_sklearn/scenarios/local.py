"""The joint distribution of the coming errors, as weighted scenarios from similar origins."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..buffers.delay import LATE_ROWS, DelayLine
from ..buffers.history import Origin, nearest
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, all_finite, compiled
from ..common.candidates import Scenarios
from .context import AutoContext, call_context
from .error_size import ErrorSize
from .neighbours import Archive

# The blend of neighbours and regression is judged by its pinball loss at this quantile.
REFERENCE_QUANTILE = 0.9
TRUSTED_SCENARIOS = 50


class PitScenarios(Stateful):
    """The paper's estimate: the PIT vectors of the origins with the nearest contexts."""

    saved: ClassVar[tuple[str, ...]] = ("archive", "open_outcomes", "gappy")
    keeps_scores = False

    def __init__(
        self, steps: Array, archive: Archive, context: Callable[[Any, Array], Any], vector: bool
    ) -> None:
        self.archive, self.context, self.vector = archive, context, vector
        # Step h waits another H - h steps, so that an origin's outcomes come out together.
        self.open_outcomes = DelayLine(steps.max() - steps + 1, 2)
        self.gappy: dict[int, dict[str, Any]] = {}  # origins that lack outcomes, by last date

    def pop(self) -> dict[str, Array]:
        """Take out what was noted of the forecasts that are now due."""
        return {}

    def learn(self, noted: dict[str, Array], score: Array, phase: int) -> None:
        """Take what `pop` gave, and the scores of those forecasts."""

    def observe(self, now: int, score: Array, pit: Array, window: ScoreWindow) -> None:
        """Take the scores that are due, and store the origin whose horizon has just passed."""
        self.open_outcomes.push(np.array([score, pit]))
        outcomes, context = self.open_outcomes.pop(), self.archive.open_contexts.pop()[:, 0]
        if len(context) and all_finite(context):
            number = self._store(context, outcomes, None, window)
            if not all_finite(outcomes):
                self.gappy[now] = {"context": context, "outcomes": outcomes, "number": number}
        self.gappy.pop(now - LATE_ROWS - 1, None)

    def observe_late(
        self, date: int, age: int, score: Array, pit: Array, window: ScoreWindow
    ) -> None:
        """Fill in the scores of a date `age` rows ago, in origins that are open or stored."""
        values = np.array([score, pit])
        self.open_outcomes.amend(age + 1, values)
        for delay in range(1, age + 2):
            if origin := self.gappy.get(date + delay - 1):
                np.copyto(origin["outcomes"], values, where=self.open_outcomes.delays == delay)
                origin["number"] = self._store(**origin, window=window)

    def touched_by_estimate(self) -> list[Stateful]:
        """The parts that a second `estimate` at one origin would not simply overwrite."""
        return []

    def estimate(self, origin: Origin, window: ScoreWindow) -> Scenarios | None:
        context = call_context(self.context, origin, self.vector)
        self.archive.open(context)
        found = self.archive.nearest(context, np.ones(len(context)), 0.0)
        if found is None:
            return None
        order, score = _sort(_score_of(found[0], window))
        return Scenarios(found[1], order, score, window.level)

    def new_sequence(self) -> None:
        self.open_outcomes.clear()
        self.archive.open_contexts.clear()
        self.gappy = {}

    def _store(
        self, context: Array, outcomes: Array, number: int | None, window: ScoreWindow
    ) -> int | None:
        """Archive an origin's scores and PITs, if it has any. Gaps take the nearest PIT."""
        score, pit = outcomes[0], outcomes[1]
        if not all_finite(pit):
            known = ~np.isnan(pit)
            if not known.any():
                return None
            tails = known.reshape(-1, len(self.open_outcomes.slots))
            pit = pit.reshape(tails.shape)[:, nearest(tails[0])].ravel()
            score = np.where(known, score, _score_of(pit, window))
        return self.archive.store(context, score if self.keeps_scores else pit, number)


class AutoScenarios(PitScenarios):
    """The neighbours' own scores, blended rank by rank with a regression's view of the errors.

    Neighbours know the shape of the errors and how the steps move together, but are few, and know
    no scale that they have not seen. The regression is the reverse. The share is learned online.
    """

    saved = (*PitScenarios.saved, "auto", "size", "residuals", "pending", "share", "gradients")
    keeps_scores = True

    def __init__(self, steps: Array, archive: Archive, dimensions: int, sp: int) -> None:
        self.archive = archive
        self.open_outcomes = DelayLine(steps.max() - steps + 1, 2)
        self.gappy = {}
        self.auto = AutoContext(int(steps.max()), dimensions, sp, archive.capacity)
        self.size = ErrorSize(steps, sp)
        self.residuals = ScoreWindow(len(steps), archive.capacity)
        self.pending = DelayLine(steps, 2)
        self.share, self.gradients = 0.5, 0.0

    def pop(self) -> dict[str, Array]:
        return {"size": self.size.pending.pop(), "views": self.pending.pop()}

    def learn(self, noted: dict[str, Array], score: Array, phase: int) -> None:
        self.residuals.add(self.size.learn(noted["size"], score, phase))
        self._learn_share(noted["views"], score)

    def touched_by_estimate(self) -> list[Stateful]:
        return [self.auto, self.size.gaps, self.size.gap_ceiling]

    def estimate(self, origin: Origin, window: ScoreWindow) -> Scenarios | None:
        size = self.size.predict(origin)
        context, scales = self.auto(origin, self.size.one_step())
        self.archive.open(context)
        found = self.archive.nearest(context, scales, 1.0)
        if found is None:
            return None
        scores, weight = found
        order, blended = scores.argsort(axis=0), np.empty(scores.shape)
        reference = np.empty((2, len(size)))
        residuals = self.residuals
        _blend(
            scores,
            order,
            weight,
            residuals.ordered,
            residuals.size,
            size,
            self.share,
            blended,
            reference,
        )
        self.pending.push(reference)
        if len(weight) < TRUSTED_SCENARIOS:
            blended = _cautious(blended, weight[order], window)
        return Scenarios(weight, order, blended, window.level)

    def new_sequence(self) -> None:
        super().new_sequence()
        self.size.new_sequence()
        self.pending.clear()

    def _learn_share(self, views: Array, score: Array) -> None:
        """Take an AdaGrad step on the blend's pinball loss."""
        gradient = _pinball_slope(views, self.share, score)
        if gradient * gradient > 0:
            self.gradients = 0.998 * self.gradients + gradient * gradient
            self.share = min(max(self.share + 0.15 * gradient / self.gradients**0.5, 0.0), 1.0)


def _score_of(pit: Array, window: ScoreWindow) -> Array:
    """The score that has this PIT today. A PIT is the open end of its rank's range of levels."""
    return window.threshold(pit - 0.5 / (window.size + 1))


def _cautious(score: Array, mass: Array, window: ScoreWindow) -> Array:
    """Raise sorted scores towards the window's own at the same level, the more the fewer they are.

    Few scenarios look calm by chance, and a short series ends before layer one makes up for it.
    """
    usual = window.threshold(1 - mass.cumsum(axis=0) + mass / 2)
    shortfall = np.maximum(usual - score, 0)
    return np.maximum.accumulate(score + (1 - len(score) / TRUSTED_SCENARIOS) * shortfall)


def _sort(scores: Array) -> tuple[Array, Array]:
    order = scores.argsort(axis=0)
    return order, np.take_along_axis(scores, order, axis=0)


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
