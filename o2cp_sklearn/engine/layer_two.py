"""Layer two for one stretch: the threshold from each admissible set that minimises E[J]."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.candidates import Scenarios, Situation
from ..common.compiling import compiled
from ..common.covariates import as_numbers
from ..common.stretch import Date, Stretch
from ..objectives import Pinball, Steady, Sum
from ..scenarios.learned import LearnedScenarios
from ..scenarios.pit import PitScenarios
from ..solver.layer import choose
from .judging import Scores
from .layer_one import Admissible, DueSets, NewSets
from .pool import Pool
from .sets import Open


class Choice(NamedTuple):
    """Each is (levels, columns)."""

    threshold: Array
    miscoverage: Array  # the nominal one of that threshold


class LayerTwo:
    """With no objective, it keeps nothing and takes the method's own value."""

    def observe(self, date: Date, due: DueSets, score: Array, pit: Array) -> None:
        """Take the scores and PITs of one date."""

    def minimise(self, date: Date, new: NewSets, admissible: Admissible) -> Choice:
        chosen, correction = admissible.ends[1].copy(), admissible.correction
        moved = self._move(date, new, admissible, chosen) and correction is not None
        return Choice(chosen, admissible.window.level(chosen - correction if moved else chosen))

    def close(self, position: int) -> None:
        """End the stretch."""

    def _move(self, date: Date, new: NewSets, admissible: Admissible, chosen: Array) -> bool:
        """Move `chosen` from the nominal thresholds, and say whether there were scenarios."""
        return False


class PerCutoff(LayerTwo):
    """As in the paper: each cutoff gets scenarios, and a solution, of its own."""

    def __init__(
        self, pool: Pool, model: PitScenarios, stretch: Stretch, new: Open, grid: Array
    ) -> None:
        self.settings = pool.settings
        self.model = model
        self.stretch = stretch
        self.window = pool.layer_one.window
        issued, shape = new.issued, stretch.cutoffs.spread.shape
        curves = self.settings.score.curves(grid)
        self.curves = curves.reshape(model.tails, *shape, curves.shape[-1])
        choosable = issued.bounded & (issued.scale > 0) & ~np.isnan(issued.forecast.sum(axis=1))
        self.scale = np.where(choosable, issued.scale, np.nan).reshape(shape)
        self.start = self.settings.score.start(grid)
        center = issued.center.reshape(*shape, pool.dimensions)
        self.center = center if self.settings.score.vector else center[..., 0]
        model.open(stretch, self.settings.score.vector)

    def observe(self, date: Date, due: DueSets, score: Array, pit: Array) -> None:
        self.model.advance(date.position - 1, self.window)  # in case dates were skipped
        if not isinstance(self.model, LearnedScenarios):  # which has had the whole stretch's
            score, pit = score.reshape(self.model.tails, -1), pit.reshape(self.model.tails, -1)
            self.model.learn(due.of_stretch.take(due.span), score, pit, self.window)

    def close(self, position: int) -> None:
        self.model.advance(position, self.window)
        if isinstance(self.model, LearnedScenarios):
            self.model.dates.trim()
            self.model.far_tails.sums.trim()

    def _move(self, date: Date, new: NewSets, admissible: Admissible, chosen: Array) -> bool:
        settings, model, solved = self.settings, self.model, False
        assert settings.objective
        model.advance(date.position, self.window)  # stores (c, Gamma) of the cutoff t - H
        places = np.arange(chosen.shape[1]).reshape(model.tails, -1, settings.horizon)
        ends, offset, correction, _, window = admissible
        previous = None
        if new.previous is not None:  # as widths, which is how the objective sees thresholds
            previous = 2 * self._scale_at(date) * self._unmoved(date, new)
        if settings.pooled:  # where each series has the same columns
            window = window.select(places[:, 0].ravel())
        for i, row in enumerate(range(date.cutoffs.start, date.cutoffs.stop)):
            scale, number = self.scale[row], int(self.stretch.number[row])
            if np.isnan(scale).all():
                continue
            if scenarios := model.estimate(date.position, number, self.curves[:, row], window):
                own, solved = places[:, i].ravel(), True
                sets = ends.take(own, axis=-1), offset.take(own, axis=-1), settings.alpha, scale
                shift = None if correction is None else correction.take(own, axis=-1)
                situation = None if previous is None else self._situation(row, previous[:, own])
                chosen[:, own] = choose(settings.objective, scenarios, *sets, shift, situation)
        return solved

    def _scale_at(self, date: Date) -> Array:
        """The data's units per unit of score, (columns,)."""
        return np.tile(self.scale[date.cutoffs].ravel(), self.settings.score.tails)

    def _unmoved(self, date: Date, new: NewSets) -> Array:
        """The thresholds (levels, columns) that leave each bound as far from its forecast."""
        assert new.previous is not None
        score = self.settings.score
        per_threshold = 2 / score.tails * self._scale_at(date)
        return score.width(new.previous) / per_threshold - self.start[:, new.rows].ravel()

    def _situation(self, row: int, previous: Array) -> Situation:
        coded, none = self.stretch.cutoffs.covariates, np.zeros((self.settings.horizon, 0))
        covariates = none if coded is None else as_numbers(coded[row])
        return Situation(self.center[row], covariates, previous)


class SolvedOnce(PerCutoff):
    """An objective with no units gives one miscoverage for all series and many cutoffs."""

    def __init__(
        self,
        pool: Pool,
        model: LearnedScenarios,
        stretch: Stretch,
        new: Open,
        grid: Array,
        scores: Scores,
    ) -> None:
        super().__init__(pool, model, stretch, new, grid)
        position = stretch.cutoffs.position
        model.advance(int(position[0]) if stretch.tunes else NEVER, self.window)
        miscoverage = model.shared_choice(int(position[0]), stretch.tunes, self._on_normal_scores)
        _learn_ahead(pool, model, stretch, scores)
        self.wanted = model.thresholds(position, miscoverage, self.curves)  # (levels, tails, m, H)
        # Under `Steady`, a previous width stays if it lies between these two.
        tolerated = self.settings.steady.tolerated(miscoverage) if self.settings.steady else ()
        self.tolerated = [model.thresholds(position, each, self.curves) for each in tolerated]

    def observe(self, date: Date, due: DueSets, score: Array, pit: Array) -> None:
        """Do nothing: it has had the scores, and stores scenarios when the stretch is closed."""

    def _move(self, date: Date, new: NewSets, admissible: Admissible, chosen: Array) -> bool:
        def today(thresholds: Array) -> Array:
            own = np.ascontiguousarray(thresholds[:, :, date.cutoffs]).reshape(chosen.shape)
            return own if admissible.correction is None else own + admissible.correction

        wanted = today(self.wanted)
        if self.tolerated and new.previous:
            unmoved = self._unmoved(date, new) - admissible.offset
            wanted = np.where(np.isnan(unmoved), wanted, unmoved.clip(*map(today, self.tolerated)))
        _within(wanted, admissible.ends, chosen)
        return True

    def _on_normal_scores(self, scenarios: Scenarios, ends: Array) -> Array:
        settings, ones = self.settings, np.ones(self.settings.horizon)
        terms = [term for term in settings.terms if not isinstance(term, Steady)]
        objective = terms[0] if len(terms) == 1 and type(terms[0]) is Pinball else Sum(terms)
        return choose(objective, scenarios, ends, 0 * ends[1], settings.alpha, ones)


def layer_two_for(pool: Pool, stretch: Stretch, new: Open, grid: Array, scores: Scores) -> LayerTwo:
    """`new` are the stretch's new sets, with their `grid`. `scores` are of those that it judges."""
    if (model := pool.scenarios) is None:
        return LayerTwo()
    if isinstance(model, LearnedScenarios) and pool.settings.solved_once and len(new):
        return SolvedOnce(pool, model, stretch, new, grid, scores)
    layer_two = PerCutoff(pool, model, stretch, new, grid)
    if isinstance(model, LearnedScenarios):
        _learn_ahead(pool, model, stretch, scores)
    return layer_two


def _learn_ahead(pool: Pool, model: LearnedScenarios, stretch: Stretch, scores: Scores) -> None:
    """The learned scenarios need no feedback, so they take a stretch's scores all at once."""
    curves = pool.settings.score.curves(scores.grid)
    model.learn_ahead(stretch.due, scores.score, curves, pool.layer_one.window)


@compiled
def _within(wanted: Array, ends: Array, chosen: Array) -> None:
    for s in range(len(wanted)):
        for c in range(wanted.shape[1]):
            if np.isfinite(wanted[s, c] + chosen[s, c]):
                chosen[s, c] = min(max(wanted[s, c], ends[0, s, c]), ends[2, s, c])
