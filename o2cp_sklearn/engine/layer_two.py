"""Layer two for a pool: which scenarios it uses, and one threshold from each admissible set."""

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import NEVER, Array, compiled
from ..common.candidates import Scenarios
from ..common.stretch import Due, Stretch, Turn
from ..scenarios.blended import ForecastScenarios
from ..scenarios.learned import LearnedScenarios
from ..scenarios.neighbours import Archive
from ..scenarios.pit import PitScenarios, forecast_context
from ..solver.layer import choose
from .foresight import Foresight
from .settings import Settings


def scenario_model(settings: Settings) -> PitScenarios | None:
    if settings.objective is None:
        return None
    archive = Archive(settings.window, settings.n_neighbors, settings.kernel)
    shape, capacity = (settings.score.tails, settings.horizon), settings.open_origins
    if settings.context is None:
        return LearnedScenarios(settings.alpha, *shape, archive, capacity, settings.dates_kept)
    blends = settings.context is forecast_context and not settings.params.get("keeps_pits")
    kind = ForecastScenarios if blends else PitScenarios
    return kind(*shape, archive, settings.context, capacity)


class LayerTwo:
    """For one stretch. The learned scenarios need no feedback, so they take it in all at once."""

    def __init__(
        self,
        settings: Settings,
        model: PitScenarios,
        stretch: Stretch,
        seen: Foresight,
        window: ScoreWindow,
        afresh: bool,
    ) -> None:
        assert settings.objective
        self.settings, self.objective, self.model = settings, settings.objective, model
        self.stretch, self.seen, self.window = stretch, seen, window
        self.wanted: Array | None = None  # (levels, tails, m, H) if one solution serves all
        model.open(stretch, settings.score.vector)
        if isinstance(model, LearnedScenarios):
            position = stretch.origins.position
            level = None
            if settings.solved_once and len(position):
                model.advance(int(position[0]) if afresh else NEVER, window)
                level = model.shared_choice(int(position[0]), afresh, self._on_normal_scores)
            model.learn_ahead(stretch.due, seen.score, seen.due_curves, window)
            if level is not None:
                self.wanted = model.thresholds(position, level, seen.curves)

    def learn(self, due: Due, score: Array, pit: Array) -> None:
        """Take the scores and PITs (tails x k,) of one date."""
        if not isinstance(self.model, LearnedScenarios):
            shape = self.model.tails, -1
            self.model.learn(due, score.reshape(shape), pit.reshape(shape), self.window)

    def advance(self, position: int) -> None:
        if self.wanted is None:
            self.model.advance(position, self.window)

    def choose(
        self,
        turn: Turn,
        chosen: Array,
        ends: Array,
        offset: Array,
        correction: Array | None,
        window: ScoreWindow,
    ) -> bool:
        """Move `chosen` (levels, columns) from the nominal thresholds. Say whether it could."""
        if self.wanted is not None:
            wanted = self.wanted[:, :, turn.origins].reshape(chosen.shape)
            _within(wanted if correction is None else wanted + correction, ends, chosen)
            return True

        self.advance(turn.position)
        settings, solved = self.settings, False
        places = np.arange(chosen.shape[1]).reshape(self.model.tails, -1, settings.horizon)
        for i, row in enumerate(range(turn.origins.start, turn.origins.stop)):
            scale, number = self.seen.active[row], int(self.stretch.number[row])
            if np.isnan(scale).all():
                continue
            if scenarios := self.model.estimate(
                turn.position, number, self.seen.curves[:, row], window
            ):
                own = places[:, i].ravel()
                sets = ends.take(own, axis=-1), offset.take(own, axis=-1), settings.alpha, scale
                shift = None if correction is None else correction.take(own, axis=-1)
                chosen[:, own], solved = choose(self.objective, scenarios, *sets, shift), True
        return solved

    def close(self, position: int) -> None:
        self.model.advance(position, self.window)
        if isinstance(self.model, LearnedScenarios):
            self.model.dates.trim()

    def _on_normal_scores(self, scenarios: Scenarios, ends: Array) -> Array:
        settings = self.settings
        ones = np.ones(settings.horizon)
        return choose(self.objective, scenarios, ends, 0 * ends[1], settings.alpha, ones)


@compiled
def _within(wanted: Array, ends: Array, chosen: Array) -> None:
    for s in range(len(wanted)):
        for c in range(wanted.shape[1]):
            if np.isfinite(wanted[s, c] + chosen[s, c]):
                chosen[s, c] = min(max(wanted[s, c], ends[0, s, c]), ends[2, s, c])
