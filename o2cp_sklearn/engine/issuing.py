"""Issues prediction sets: centres and shapes for a whole stretch, and sizes date by date."""

import numpy as np

from ..common.arrays import Array
from ..common.batch import Reach, per_cutoff, per_set
from ..common.compiling import compiled
from ..common.stretch import Date, Stretch
from ..distribution.learned import Prediction
from ..distribution.own import MEDIAN
from ..scenarios.learned import GRID_Z, REFERENCE_POINT
from .layer_one import Admissible, NewSets
from .layer_two import Choice
from .pool import Pool
from .scores import Learned, grid_of_balls
from .sets import Open, Thresholds, by_set

# A set's weight is the square of its size over the usual error. Below this it is under a third of
# that, as for solar power by night.
NARROW = 0.1
KEPT_BITS = 16  # of a reach in a pool, which leaves the last byte of a float32 at 0


class Issuer:
    """Fills in `new`, the sets around a stretch's forecasts."""

    def __init__(
        self, pool: Pool, stretch: Stretch, sets: Open, predicted: Prediction | None
    ) -> None:
        settings, cutoffs, due = pool.settings, stretch.cutoffs, stretch.due
        self.pool = pool
        self.settings = settings
        self.series = cutoffs.series
        self.predicted = predicted
        self.new = sets.tail(cutoffs.spread.size)
        issued = self.new.issued
        # They are worked out in any case, and kept if the settings are `detailed`.
        self.thresholds = issued.thresholds or Thresholds.blank(self.new.chosen.shape)
        self.correction = np.zeros(self.new.chosen.shape)  # all that feedback adds to a threshold
        self.chosen = np.empty(self.new.chosen.shape)
        self.weight = np.full(len(issued), np.nan)
        self.grid = np.zeros((len(issued), 2, 0))
        self.shape: Array | float = np.nan  # see `Issued`
        issued.scale[:] = cutoffs.spread.ravel() if settings.score.scaled else 1
        if predicted:
            self._shape(predicted)
        first_date = pool.past_errors.first_date
        np.minimum.at(first_date, due.step, due.position)
        issued.unvouched[:] = issued.cutoff < first_date[issued.step]
        issued.bounded[:] = (issued.scale != np.inf) & (settings.starts_at_once | ~issued.unvouched)
        issued.counted[:] = issued.bounded[:, None]
        if predicted and settings.score.relative:
            issued.unvouched |= predicted.unvouched.repeat(settings.horizon)

    def new_at(self, date: Date) -> NewSets | None:
        first, stop, horizon = date.cutoffs.start, date.cutoffs.stop, self.settings.horizon
        if first == stop:
            return None
        rows, t = slice(first * horizon, stop * horizon), date.position
        age, lags = t - self.pool.sample.first, t < self.pool.clock
        series, covariates = self.series[first:stop], self.new.covariates
        covariates = None if covariates is None else covariates[rows]
        previous = self.pool.previous.before(t, series) if self.pool.previous else None
        return NewSets(t, age, lags, rows, series, self.weight[rows], covariates, previous)

    def issue(self, new: NewSets, admissible: Admissible, choice: Choice) -> None:
        """Add the method's offset to the choice, nest the levels, and turn them into bounds."""
        settings, sets, rows, window = self.settings, self.new, new.rows, admissible.window
        layer_one, issued, out = self.pool.layer_one, sets.issued, self.thresholds
        nested = np.empty(choice.threshold.shape)
        _write_thresholds(
            first=rows.start,
            ends=admissible.ends,
            offset=admissible.offset,
            choice=choice.threshold,
            miscoverage=choice.miscoverage,
            bounded=issued.bounded,
            nested=nested,
            details=(out.low, out.nominal, out.high, out.issued, out.level),
            chosen=self.chosen,
        )
        sets.chosen[rows] = self.chosen[rows]
        sets.threshold[rows] = out.issued[rows]
        more = 0 if admissible.correction is None else admissible.correction
        self.correction[rows] = by_set(admissible.offset + more, settings.score.tails)
        _flag_extrapolated(
            issued=nested,
            largest=window.largest,
            seen=window.seen,
            n_prior_scores=layer_one.n_prior_scores,
            alpha=settings.alpha,
            out=issued.extrapolated[rows],
        )
        if len(settings.quantiles):
            nested = _uncrossed(nested, window.smallest - window.spread)
        reach = settings.score.reach(nested, issued.scale[rows], self.grid[rows])
        if settings.steady and new.previous and isinstance(settings.score, Learned):
            reach = _leaning_as_before(reach, new.previous, settings.steady.strength)
        if settings.pooled:
            reach = _rounded(reach, settings.horizon)
        issued.reach.put(rows, reach)
        if self.pool.previous:
            self.pool.previous.note(new.position, new.series, reach)
        if admissible.memo is not None:
            sets.memo[rows] = by_set(np.asarray(admissible.memo), settings.score.tails)

    def close(self) -> None:
        """Keep what `explain` needs. No set depends on it."""
        if len(self.new):
            uncorrected = self.thresholds.nominal - self.correction
            self.pool.latest.note(self.new.issued, uncorrected, self.correction, self.predicted)

    def _shape(self, predicted: Prediction) -> None:
        """Take the centres, the scales and the quantile grids from the learned distribution."""
        score, issued = self.settings.score, self.new.issued
        unit = per_set(predicted.unit.swapaxes(1, 2))
        quantiles = per_set(predicted.quantiles.swapaxes(1, 2))
        if self.settings.recenter:
            issued.correction[:] = np.nan_to_num(unit * quantiles[..., MEDIAN])
            quantiles = quantiles - quantiles[..., MEDIAN, None]
        if self.settings.whole_path:
            self.shape = unit * quantiles[:, 0]
        grid = (grid_of_balls if self.settings.learns_lengths else score.grid)(quantiles, unit)
        deviation = grid[:, :, REFERENCE_POINT].mean(axis=1) / GRID_Z[REFERENCE_POINT]
        self.weight = np.minimum(deviation / unit[:, 0], 1) ** 2
        if score.relative:  # as large as a normal's deviation, and infinite with no unit
            issued.scale[:] = np.fmin(deviation, np.inf)
        self.grid = grid / issued.scale[:, None, None]
        self.new.grid[:] = self.grid[..., : self.settings.grid_points]
        self.new.narrow[:] = self.weight < NARROW


def _rounded(reach: Reach, horizon: int) -> Reach:
    """Round to five digits. A pool's ledger then holds the very bounds that were shown."""
    unit = reach.map(lambda side: per_cutoff(side, horizon)).unit().repeat(horizon)[:, None]

    def rounded(side: Array) -> Array:
        fraction, exponent = np.frexp(side / unit)
        return (
            np.ldexp(np.rint(fraction * 2**KEPT_BITS), exponent - KEPT_BITS).astype(np.float32)
            * unit
        )

    return reach.map(rounded)


def _leaning_as_before(reach: Reach, previous: Reach, strength: float) -> Reach:
    """Split each width between the two sides of the forecast so that the bounds move least.

    At a strength of 1 a side gives up at most a tenth of its reach, and never half. So both still
    grow with the threshold, as the guarantee needs.
    """
    width = reach.below + reach.above
    # One of these keeps the lower bound in place, and one the upper. Any between is as good.
    keeping = previous.below, width - previous.above
    below = reach.below.clip(np.minimum(*keeping), np.maximum(*keeping))
    share = 0.5 * strength / (strength + 4)
    below = below.clip((1 - share) * reach.below, reach.below + share * reach.above)
    sides = reach.unless(np.isfinite(below) & (width > 0), Reach(below, width - below))
    return sides.map(lambda side: np.maximum.accumulate(side, axis=1))  # the levels stay nested


def _uncrossed(thresholds: Array, below_all: Array) -> Array:
    """Nest signed thresholds outwards from the narrowest upper one, as quantiles have to be.

    An empty set has no place among them, so it is shown below all the scores.
    """
    finite = np.where(thresholds == -np.inf, below_all, thresholds)
    down, up = np.split(np.maximum.accumulate(finite), 2, axis=1)
    return np.hstack([np.maximum(down, -up[0]), up])


@compiled
def _write_thresholds(
    first: int,
    ends: Array,
    offset: Array,
    choice: Array,
    miscoverage: Array,
    bounded: Array,
    nested: Array,
    details: tuple[Array, ...],
    chosen: Array,
) -> None:
    """Write one date's columns to the rows from `first` on, and the issued ones to `nested` too."""
    low, nominal, high, issued, miscoverages = details
    count = nested.shape[1] // low.shape[2]
    for column in range(nested.shape[1]):
        row, tail, widest = first + column % count, column // count, -np.inf
        for s in range(len(nested)):
            at, moved = (row, s, tail), offset[s, column]
            # A running maximum. Sorting would nest the levels too, but void the guarantee.
            widest = max(widest, choice[s, column] + moved)
            low[at], nominal[at] = ends[0, s, column] + moved, ends[1, s, column] + moved
            high[at], issued[at] = ends[2, s, column] + moved, widest
            chosen[at], miscoverages[at] = choice[s, column], miscoverage[s, column]
            if not bounded[row]:
                low[at] = nominal[at] = high[at] = issued[at] = chosen[at] = np.inf
                miscoverages[at] = np.nan
            nested[s, column] = issued[at]


@compiled
def _flag_extrapolated(
    issued: Array, largest: Array, seen: Array, n_prior_scores: float, alpha: Array, out: Array
) -> None:
    for column in range(len(largest)):
        for s in range(len(alpha)):
            too_few = (seen[column] - n_prior_scores + 1) * alpha[s] < 1 - 1e-9
            if too_few or issued[s, column] > largest[column]:
                out[column % len(out), s] = True
