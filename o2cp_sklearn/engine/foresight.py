"""What needs no feedback, and so is worked out for a whole stretch of dates at once."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.stretch import Stretch
from ..distribution.learned import Prediction
from ..distribution.own import MEDIAN
from ..distribution.profiles import ROUNDING
from ..scenarios.learned import REFERENCE_RUNG, RUNGS
from .open_sets import SCALE, UNVOUCHED, WEIGHT, OpenSets
from .scores import clip
from .settings import Settings

# A set's weight is the square of its size over the usual error. Below this it is under a third of
# that, as for solar power by night, and a tie is all but certain.
CERTAIN = 0.1


class Foresight(NamedTuple):
    """Of a stretch's m origins, and of the k sets that come due in it."""

    ladder: Array  # (m x H, 2, rungs) in units of the scores
    curves: Array  # (tails, m, H, rungs)
    finite: Array  # (m, H) false where the set is the whole line
    active: Array  # (m, H) the scale of the scores; NaN where there is nothing to choose
    center: Array  # (k, d)
    score: Array  # (tails, k)
    due_curves: Array  # (tails, k, rungs)
    # Whether the outcome is the forecast itself, and whether that was also all but certain.
    ties: Array  # (2, k)


def foresee(
    settings: Settings,
    predicted: Prediction | None,
    sets: OpenSets,
    stretch: Stretch,
    cells: Array,
    due: Array,
    vouched: Array,
) -> Foresight:
    """Give the new sets, which are the last of `cells`, their centre, scale and shape.

    `predicted` is the distribution's units and quantiles. `due` indexes the cells of `stretch.due`,
    and `vouched` (H,) dates each step's first error.
    """
    score_of, origins = settings.score, stretch.origins
    scale = origins.spread if score_of.scaled else np.ones(origins.spread.shape)
    new, ladder = cells[:, cells.shape[1] - scale.size :], np.zeros((scale.size, 2, 0))
    if predicted:
        unit, quantiles = predicted.unit, predicted.quantiles
        unit = unit.swapaxes(1, 2).reshape(scale.size, unit.shape[1])
        quantiles = quantiles.swapaxes(1, 2).reshape(*unit.shape, quantiles.shape[-1])
        if settings.recenter:
            new[sets.correction] = np.nan_to_num(unit * quantiles[..., MEDIAN]).T
            quantiles = quantiles - quantiles[..., MEDIAN, None]
        ladder = score_of.ladder(quantiles, unit)
        deviation = ladder[:, :, REFERENCE_RUNG].mean(axis=1) / RUNGS[REFERENCE_RUNG]
        new[WEIGHT] = np.minimum(deviation / unit[:, 0], 1) ** 2
        if score_of.relative:  # as large as a normal's deviation, and infinite with no unit
            scale = np.fmin(deviation, np.inf).reshape(scale.shape)
        ladder /= scale.reshape(-1, 1, 1)
        new[sets.ladder] = ladder.reshape(scale.size, 2 * len(RUNGS)).T

    unvouched = origins.position[:, None] < vouched
    finite = (scale != np.inf) & (settings.starts_at_once | ~unvouched)
    if predicted and score_of.relative:
        unvouched |= predicted.unvouched[:, None]
    new[SCALE], new[UNVOUCHED] = scale.ravel(), unvouched.ravel()
    active = np.where(finite & (scale > 0) & ~np.isnan(origins.forecast.sum(axis=2)), scale, np.nan)
    curves = score_of.curves(ladder).reshape(score_of.tails, *scale.shape, ladder.shape[-1])

    # A set with no scale is a point or the whole line, and has no score.
    known = cells.take(due, axis=1)
    center, ladders = stretch.due.forecast + known[sets.correction].T, sets.ladders(known)
    over = np.where((known[SCALE] > 0) & (known[SCALE] < np.inf), known[SCALE], np.nan)
    score = score_of(stretch.due.y - center, over, ladders)
    due_curves = score_of.curves(ladders)
    forecast = clip(stretch.due.forecast, None if score_of.vector else settings.support)
    tie = (np.abs(stretch.due.y - forecast) <= ROUNDING * np.abs(forecast)).all(axis=1)
    ties = np.array([tie, tie & (known[WEIGHT] < CERTAIN)]) & score_of.relative
    return Foresight(ladder, curves, finite, active, center, score, due_curves, ties)
