"""Layer one for a pool: each series has the method's state, and all share the window of scores."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..buffers.ceiling import Ceiling
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, compiled
from ..common.stretch import Due
from ..methods import AdmissibleSet, Feedback
from ..methods.base import State
from .settings import Settings

# Relative scores have no units, so a window can start with normal ones, and have a fixed floor.
FIRST_SCORES, SCORE_FLOOR, LARGEST_SCORE = 19, 0.01, 6.0
EVEN_NARROWING, LEAST_NARROWING, LEAST_WEIGHT = 0.1, 0.3, 1e-4
DEBT = "debt"  # beside the method's state: the sum of err - alpha that it was told of


class LayerOne(Stateful):
    """The method's state has a column for each series, tail and step.

    In a pool the method is handed a copy of the columns in play, ordered by tail. For a lone
    series it gets the state itself.
    """

    saved = ("state", "window", "ceiling", "seed")

    def __init__(self, settings: Settings) -> None:
        self.settings, self.width = settings, len(settings.steps)
        self.tails = settings.horizon * np.arange(settings.score.tails)[:, None]
        self.state = self._first_state()
        if settings.pooled:
            self.state = {name: part[..., :0] for name, part in self.state.items()}
        self.window, self.ceiling = self.first_window(), Ceiling(self.width)
        # So many of a column's scores are not real. Plain scores never count as too few.
        self.made_up = float(FIRST_SCORES) if settings.score.relative else -np.inf
        self.bits = np.random.PCG64(settings.seed)
        self.rng, self.seed = np.random.Generator(self.bits), self.bits.state

    def grow(self, count: int) -> None:
        for name, part in self._first_state().items() if self.settings.pooled else ():
            self.state[name] = np.concatenate([self.state[name], np.tile(part, count)], axis=-1)

    def restore(self, state: dict[str, Any]) -> None:
        first = self.state
        super().restore(state)
        if DEBT in first and DEBT not in self.state:  # saved before format 8
            self.state[DEBT] = np.zeros(self.state["alpha"].shape)

    def _first_state(self) -> State:
        state = self.settings.start_method()
        if self.settings.score.relative and not self.settings.own_method:
            state[DEBT] = np.zeros((len(self.settings.alpha), self.width))
        return state

    def first_window(self) -> ScoreWindow:
        window = ScoreWindow(self.width, self.settings.remembered)
        if self.settings.score.relative:
            rank = np.arange(1, FIRST_SCORES + 1)
            rank = rank[np.abs(rank - rank.mean()).argsort(kind="stable")]  # extremes stay longest
            scores = -ndtri(rank / (FIRST_SCORES + 1) * len(self.tails) / 2)
            window.floor[:] = SCORE_FLOOR
            window.add(np.tile(scores, self.width), window.columns.repeat(FIRST_SCORES))
        return window

    def admissible(
        self, date: int, series: Array, window: ScoreWindow
    ) -> tuple[AdmissibleSet, ScoreWindow]:
        """Return the admissible sets, and `window` with a column for each of theirs."""
        settings, state = self.settings, self.state
        if settings.pooled:
            steps = np.tile(np.arange(settings.horizon), len(series))
            state, window, _ = self._part(series.repeat(settings.horizon), steps, window)
        if settings.draws:  # by the date, so that neither batches nor a repeated origin matter
            self.bits.state = self.seed
            self.bits.advance(date * (2**32 if settings.own_method else 1) % 2**128)
        return settings.method.admissible_set(state, window, settings.radius, self.rng), window

    def learn(
        self, due: Due, score: Array, miss: Array, issued: Array, memo: Array, ties: Array
    ) -> tuple[Array, Array]:
        """Give feedback on the sets of one date, and return their scores as learned and their PITs.

        The arrays end in (tails x k,). `issued` holds the thresholds, the choices and their levels.
        `score` may be overwritten. `ties` (2, k) is as in `Foresight`.
        """
        settings, window, state = self.settings, self.window, self.state
        columns: Array | slice = slice(None)
        ties = ties if len(self.tails) == 1 else np.hstack([ties, ties])
        if not settings.pooled and len(score) < self.width:
            columns = (self.tails + due.step).ravel()
            score, miss, issued, memo, ties = (
                self._full(a, columns) for a in (score, miss, issued, memo, ties)
            )

        # A spike is judged as it is, but learned from as if it were merely large.
        if settings.score.relative:
            _cap(score, issued[0, -1], issued[2, -1])
        else:
            score = self.ceiling.tame(score)

        # Ties that were certain stay out of the window, which would else hold nothing but them.
        tie, certain = ties
        if settings.pooled:
            own = (self.tails + due.step).ravel()
            kept = np.tile(due.number >= 0, len(self.tails)) & ~certain
            pit = window.level(score, own)
            window.add(score[kept], own[kept])
            state, window, places = self._part(due.series, due.step, window)
        elif np.count_nonzero(certain):
            pit = window.add(np.where(certain, np.nan, score))
            pit[certain] = window.level(score)[certain]
        else:
            pit = window.add(score)

        judged = np.isfinite(score + issued[2, 0])
        if np.count_nonzero(judged):
            if DEBT in state:
                miss = _without_credit_for_ties(miss, tie, judged, settings.alpha, state[DEBT])
            feedback = Feedback(judged, miss, score, pit, issued[1], memo)
            settings.method.update(state, feedback, window)
            for name, part in state.items() if settings.pooled else ():
                self.state[name][..., places] = part
        return score[columns], pit[columns]

    def _part(
        self, series: Array, step: Array, window: ScoreWindow
    ) -> tuple[dict[str, Array], ScoreWindow, Array]:
        columns = self.tails + step
        places = (series * self.width + columns).ravel()
        state = {name: part.take(places, axis=-1) for name, part in self.state.items()}
        return state, window.select(columns.ravel()), places

    def _full(self, values: Array, columns: Array) -> Array:
        full = np.full((*values.shape[:-1], self.width), values.dtype != bool and np.nan)
        full[..., columns] = values
        return full


@compiled
def _cap(score: Array, widest: Array, level: Array) -> None:
    for c in range(len(score)):
        wide = np.isfinite(level[c]) and 2 * widest[c] > LARGEST_SCORE
        largest = 2 * widest[c] if wide else LARGEST_SCORE
        if abs(score[c]) > largest:
            score[c] = np.copysign(largest, score[c])


@compiled
def _without_credit_for_ties(
    miss: Array, tie: Array, judged: Array, alpha: Array, debt: Array
) -> Array:
    """Return the err to learn from. A covered tie pays off past misses, and saves up for none."""
    err = np.empty(miss.shape)
    for s in range(len(miss)):
        for c in range(len(tie)):
            unearned = min(max(alpha[s] - debt[s, c], 0.0), alpha[s]) if tie[c] else 0.0
            err[s, c] = 1.0 if miss[s, c] else unearned
            debt[s, c] += (err[s, c] - alpha[s]) * judged[c]
    return err


@compiled
def temper(offset: Array, weight: Array, horizon: int) -> None:
    """Scale the method's offset on learned scores, whose distribution follows the errors itself.

    Misses at step h come in runs, since errors overlap, so each moves the threshold by 1 / sqrt(h).
    A `horizon` of 1 leaves that out, for objectives that may pull against coverage.
    Where a series keeps covering too often, the sets of little `weight` narrow first. They are far
    narrower than its errors, as for solar power by night, and else the days would take every miss.
    """
    for s in range(len(offset)):
        for c in range(offset.shape[1]):
            own, moved = weight[c % len(weight)], offset[s, c] / np.sqrt(c % horizon + 1)
            if moved < -EVEN_NARROWING and not np.isnan(own):
                more = (moved + EVEN_NARROWING) * LEAST_NARROWING / max(own, LEAST_WEIGHT)
                moved = more - EVEN_NARROWING
            offset[s, c] = moved
