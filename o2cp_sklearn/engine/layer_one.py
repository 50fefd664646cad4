"""Layer one for a pool: each series has the method's state, and all share the window of scores."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from ..buffers.ceiling import Ceiling
from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.batch import Reach
from ..common.compiling import compiled
from ..common.resize import Resize, missing
from ..common.state import Stateful
from ..common.stretch import Due
from ..methods import Feedback
from ..methods.base import State
from .covariate_groups import CovariateGroups
from .settings import Settings

# Relative scores have no units, so a window can start with normal ones, and have a fixed floor.
PRIOR_SCORES, SCORE_FLOOR, LARGEST_SCORE = 19, 0.01, 6.0
EVEN_NARROWING, LEAST_NARROWING, LEAST_WEIGHT = 0.1, 0.3, 1e-4
DEBT = "debt"  # beside the method's state: the sum of err - alpha that it was told of
MOST_CREDIT = 50.0  # in standard deviations of one outcome's miss
RECENT_SIZE = "recent size"  # also beside that state: a running mean of the scores' size
NORMAL_SIZE, RECENT_RATE = 0.8, 0.15  # it starts at the mean size of normal scores
# Below this a series is *idle*: its sets are so much too wide that hits say nothing of later ones.
IDLE_SIZE = 0.4
UNUSED_RNG = np.random.default_rng(0)  # for the methods that draw nothing


class DueSets(NamedTuple):
    """The k sets that aim at one date. From `columns` on, the arrays end in (tails x k,)."""

    of_stretch: Due  # all that come due in the stretch
    span: slice  # their rows of those
    rows: Array  # their rows of the stretch's open sets
    columns: Array  # of the window
    score: Array
    tie: Array  # whether the outcome is the forecast itself
    certain: Array  # whether it is a tie that was all but certain
    sampled: Array  # whether the cutoff is in the pool's sample
    judged: Array  # whether it has a score, and is not the whole line
    threshold: Array  # (levels, ...) as it was issued
    chosen: Array  # (levels, ...)
    memo: Array


class NewSets(NamedTuple):
    """The sets to issue at one date."""

    position: int
    age: int  # of the pool: the dates since its first cutoff
    lags: bool  # whether the pool has seen later dates
    rows: slice  # among the stretch's new sets
    series: Array  # of each cutoff
    weight: Array  # of each set: the square of its size over the usual error, at most 1
    covariates: Array | None  # (sets, k, 2)
    previous: Reach | None  # of the sets that they follow, if the objective may ask for it


class Admissible(NamedTuple):
    """The method's `AdmissibleSet` for each level and column, as whole arrays."""

    ends: Array  # (3, levels, columns) low, nominal and high
    offset: Array
    correction: Array | None
    memo: Array | None
    window: ScoreWindow  # with a column for each of these


class LayerOne(Stateful):
    """The method's state has a column for each series, tail and step.

    In a pool the method is handed a copy of the columns in play, ordered by tail. For a lone
    series it gets the state itself.
    """

    saved = ("state", "window", "ceiling", "groups", "seed")

    def __init__(self, settings: Settings, series: int) -> None:
        self.settings = settings
        self.series = series
        self.width = len(settings.steps)
        self.state = settings.start_method()
        if settings.score.relative and not settings.own_method:
            self.state[DEBT] = np.zeros((len(settings.alpha), self.width))
            self.state[RECENT_SIZE] = np.full(self.width, NORMAL_SIZE)
        if settings.pooled:
            self.state = {name: np.tile(part, series) for name, part in self.state.items()}
        # Misses at step h come in runs of about h, so their count varies h times as much.
        variance = np.outer(settings.alpha * (1 - settings.alpha), settings.steps)
        # An objective that may pull against coverage can ask for width, and credit holds it back.
        self.may_pull = settings.objective is not None and not settings.solved_once
        capped = not (self.may_pull or settings.steady)
        self.most_credit = (MOST_CREDIT if capped else np.inf) * np.sqrt(variance)
        self.window, self.ceiling = self._prior_window(), Ceiling(self.width)
        self.groups = CovariateGroups(settings) if settings.covariates else None
        # Plain scores start with none, and never count as too few.
        self.n_prior_scores = float(PRIOR_SCORES) if settings.score.relative else -np.inf
        self.seed = np.random.PCG64(settings.seed).state

    def mark_idle(self, due: DueSets) -> DueSets:
        """Treat the sets of a series whose latest scores were all near 0 as certain ties.

        It goes by earlier outcomes only, so the scores that are left are a fair sample.
        """
        if RECENT_SIZE not in self.state:
            return due
        places = due.columns
        if self.settings.pooled:
            places = self._places(due.of_stretch.series[due.span], due.columns)
        recent = self.state[RECENT_SIZE]
        idle = recent[places] < IDLE_SIZE
        _follow_sizes(recent, places, self.settings.steps, due.score)
        if not np.count_nonzero(idle):
            return due
        return due._replace(tie=due.tie | idle, certain=due.certain | idle)

    def add_scores(self, due: DueSets) -> tuple[Array, Array]:
        """Put one date's scores in the window. Return them as they were learned, and their PITs."""
        window, score, columns = self.window, due.score, due.columns
        # A spike is judged as it is, but learned from as if it were merely large.
        if self.settings.score.relative:
            _cap(score, due.threshold[-1], due.judged)
        else:
            score = self.ceiling.cut_spikes(score, columns)
        # Ties that were certain stay out of the window, which would else hold nothing but them.
        if self.settings.pooled:
            pit, kept = window.level(score, columns), due.sampled & ~due.certain
            window.add(score[kept], columns[kept])
        elif np.count_nonzero(due.certain):
            pit = window.add(np.where(due.certain, np.nan, score), columns)
            pit[due.certain] = window.level(score, columns)[due.certain]
        else:
            pit = window.add(score, columns)
        return score, pit

    def update(self, clock: int, due: DueSets, miss: Array, score: Array, pit: Array) -> None:
        """Give the method its feedback on the sets of one date."""
        settings, state, window = self.settings, self.state, self.window
        judged, tie, chosen, memo = due.judged, due.tie, due.chosen, due.memo
        if self.groups and due.of_stretch.covariates is not None:
            self.groups.learn(clock, due.of_stretch.covariates[due.span], miss, judged)
        if not np.count_nonzero(judged):
            return
        if settings.pooled:
            state, window, places = self._part(due.of_stretch.series[due.span], due.columns, window)
        elif len(score) < self.width:  # a lone series' method always gets all its columns
            parts = judged, tie, miss, score, pit, chosen, memo
            padded = (self._all_columns(part, due.columns) for part in parts)
            judged, tie, miss, score, pit, chosen, memo = padded
        if DEBT in state:
            miss = miss.astype(float)
            caps = self.most_credit, window.columns, tie
            _cap_credit(miss, judged, caps, settings.alpha, state[DEBT])
            if self.may_pull:
                # A tail sees only its share of the misses. Each counts for more, so that the
                # interval resists the objective as one threshold would.
                miss += (settings.score.tails - 1) * (miss - settings.alpha[:, None])
        settings.method.update(state, Feedback(judged, miss, score, pit, chosen, memo), window)
        for name, part in state.items() if settings.pooled else ():
            self.state[name][..., places] = part

    def admissible_sets(self, new: NewSets) -> Admissible:
        settings, state = self.settings, self.state
        # The pool's scores would tell a series that lags of later outcomes.
        window = self._prior_window() if new.lags else self.window
        if settings.pooled:
            columns = settings.columns_of(np.tile(np.arange(settings.horizon), len(new.series)))
            state, window, _ = self._part(new.series.repeat(settings.horizon), columns, window)
        allowed = settings.method.admissible_set(state, window, settings.radius, self._rng(new.age))
        whole = np.empty((4, len(settings.alpha), len(window.size)))
        whole[0], whole[1], whole[2], whole[3] = allowed[:4]  # any may be a plain number
        ends, offset = whole[:3], whole[3]
        if settings.own_method:
            _check_order(settings, ends + offset)
        elif settings.score.relative:
            _scale_offset(offset, new.weight, settings.horizon if settings.solved_once else 1)
        if self.groups and new.covariates is not None:
            self.groups.push(new.position, new.covariates, ends, offset, window)
        return Admissible(ends, offset, allowed.correction, allowed.memo, window)

    def revise(self, series: Array, change: Array) -> None:
        """Add `change` (series, levels, columns) to the sums of err - alpha, after corrections."""
        whole = np.zeros((len(self.settings.alpha), self.series, self.width))
        whole[:, series] = change.swapaxes(0, 1)
        by_column = whole.reshape(len(whole), -1)
        self.settings.method.revise(self.state, by_column)
        if DEBT in self.state:
            self.state[DEBT] += by_column

    def adopt(self, other: Self, mine: Array, theirs: Array, *, account: bool) -> None:
        """Take the method's `account`, or else all its other state, of the series `theirs`."""
        in_account = {*self.settings.method.account, DEBT}
        for name in self.state.keys() & other.state.keys():
            if (name in in_account) != account:
                continue
            if self.settings.pooled or other.settings.pooled:
                source, target = (
                    (own[:, None] * self.width + np.arange(self.width)).ravel()
                    for own in (theirs, mine)
                )
                self.state[name][..., target] = other.state[name][..., source]
            else:
                self.state[name] = other.state[name]

    def restore(self, state: dict[str, Any]) -> None:
        ours = {name: self.state[name] for name in (DEBT, RECENT_SIZE) if name in self.state}
        super().restore(state | {"state": ours | state["state"]})

    def take_over(self, old: Self, resize: Resize) -> None:
        # A method's state may lack parts that a fresh one has, and then goes on without them.
        blank = {name: part for name, part in self.state.items() if name in old.state}
        super().take_over(old, resize)
        moved = (name for name, part in blank.items() if np.ndim(part))
        self.state = old.state | {
            name: _moved(old.state[name], blank[name], old.width, resize) for name in moved
        }

    def _rng(self, age: int) -> np.random.Generator:
        """Draws go by the date, so that neither batches nor a repeated cutoff change them."""
        if not self.settings.draws:
            return UNUSED_RNG
        bits = np.random.PCG64(0)
        bits.state = self.seed
        draws_per_date = 2**32 if self.settings.own_method else 1
        return np.random.Generator(bits.advance(age * draws_per_date % 2**128))

    def _prior_window(self) -> ScoreWindow:
        window = ScoreWindow(self.width, self.settings.remembered)
        if self.settings.score.relative:
            rank = np.arange(1, PRIOR_SCORES + 1)
            rank = rank[np.abs(rank - rank.mean()).argsort(kind="stable")]  # extremes stay longest
            scores = -ndtri(rank / (PRIOR_SCORES + 1) * self.settings.score.tails / 2)
            window.floor[:] = SCORE_FLOOR
            window.add(np.tile(scores, self.width), window.columns.repeat(PRIOR_SCORES))
        return window

    def _part(
        self, series: Array, columns: Array, window: ScoreWindow
    ) -> tuple[State, ScoreWindow, Array]:
        """A pool's state and window for some sets, and where that state came from."""
        places = self._places(series, columns)
        state = {name: part.take(places, axis=-1) for name, part in self.state.items()}
        return state, window.select(columns), places

    def _places(self, series: Array, columns: Array) -> Array:
        return np.resize(series, len(columns)) * self.width + columns

    def _all_columns(self, values: Array, columns: Array) -> Array:
        full = np.full((*values.shape[:-1], self.width), missing(values), values.dtype)
        full[..., columns] = values
        return full


def _moved(old: Array, blank: Array, width: int, resize: Resize) -> Array:
    """Move one array of a method's state. Its last axis may have `width` columns per series."""
    if old.shape[-1] % width or ("series" not in resize and old.shape[-1] == blank.shape[-1]):
        return resize.wherever_levels_are(old, blank)
    series = resize.places.get("series", np.arange(old.shape[-1] // width))[:, None]
    column = resize.places.get("column", np.arange(width))
    places = np.where((series < 0) | (column < 0), -1, series * width + column).ravel()
    return Resize(resize.places | {"column": places}).wherever_levels_are(old, blank, columns=True)


def _check_order(settings: Settings, ends: Array) -> None:
    if not (ends[:-1] <= ends[1:]).all():
        raise ValueError(
            f"{type(settings.method).__name__}.admissible_set must give low <= nominal <= high, "
            "with no NaN. Only the columns that are `judged` in a feedback hold numbers."
        )


@compiled
def _cap(score: Array, widest: Array, judged: Array) -> None:
    for c in range(len(score)):
        wide = judged[c] and 2 * widest[c] > LARGEST_SCORE
        largest = 2 * widest[c] if wide else LARGEST_SCORE
        if abs(score[c]) > largest:
            score[c] = np.copysign(largest, score[c])


@compiled
def _follow_sizes(recent: Array, places: Array, steps: Array, score: Array) -> None:
    for c in range(len(places)):
        if not np.isnan(score[c]):  # errors of step h overlap h times, so each says less
            rate = RECENT_RATE / np.sqrt(steps[places[c] % len(steps)])
            recent[places[c]] += rate * (min(abs(score[c]), LARGEST_SCORE) - recent[places[c]])


@compiled
def _cap_credit(
    err: Array, judged: Array, caps: tuple[Array, ...], alpha: Array, debt: Array
) -> None:
    """Count a hit as up to alpha of a miss, so that it takes the debt no lower than its cap.

    Credit is paid back in misses, so it must not be saved up. A tie earns none at all.
    """
    most_credit, columns, tie = caps
    for s in range(len(err)):
        for c in range(len(judged)):
            if judged[c] and err[s, c] == 0:
                most = 0.0 if tie[c] else most_credit[s, columns[c]]
                err[s, c] = min(max(alpha[s] - debt[s, c] - most, 0.0), alpha[s])
            debt[s, c] += (err[s, c] - alpha[s]) * judged[c]


@compiled
def _scale_offset(offset: Array, weight: Array, horizon: int) -> None:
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
