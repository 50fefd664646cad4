"""The joint distribution of the coming errors, as weighted scenarios from similar origins."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..buffers.delay import LATE_ROWS, DelayLine
from ..buffers.history import Origin, nearest
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, all_finite
from ..common.candidates import Scenarios
from .context import call_context
from .neighbours import Archive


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
        if (found := self._neighbours(origin)) is None:
            return None
        scores = _score_of(found[0], window)
        order = scores.argsort(axis=0)
        return Scenarios(found[1], order, np.take_along_axis(scores, order, axis=0), window.level)

    def new_sequence(self) -> None:
        self.open_outcomes.clear()
        self.archive.open_contexts.clear()
        self.gappy = {}

    def _neighbours(self, origin: Origin) -> tuple[Array, Array] | None:
        context = call_context(self.context, origin, self.vector)
        self.archive.open(context)
        return self.archive.nearest(context, np.ones(len(context)), 0.0)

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


def _score_of(pit: Array, window: ScoreWindow) -> Array:
    """The score that has this PIT today. A PIT is the open end of its rank's range of levels."""
    return window.threshold(pit - 0.5 / (window.size + 1))
