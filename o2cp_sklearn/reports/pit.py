"""The probability integral transform: the share of a set's distribution below its outcome."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..common.arrays import TINY, Array, interpolate
from ..engine.bounds import bounds_of, drawn_reach
from ..engine.sets import Issued
from ..engine.settings import Settings
from ..engine.support import for_each_set

APART = 1e-12  # bounds that meet are moved by this share of the outcome, so that a tie lies between


def pit_of(sets: Issued, y: Array, settings: Settings) -> Array:
    """It is exact at the tracked levels, and straight between them on the normal score.

    For a ball it is the share that lies nearer to the centre.
    """
    reach, z = drawn_reach(sets)[0], ndtri(0.5 + settings.coverage / 2)
    error, size = y - sets.center, np.abs(y).max(axis=1, keepdims=True)
    if settings.score.vector:
        error = np.linalg.norm(error, axis=1, keepdims=True)
    scores = np.r_[-z[::-1], z]
    knots = np.hstack([-reach.below[:, ::-1], reach.above]) + scores * (APART * size + TINY)

    # A set that is older than a level has no bound there.
    finite, pit = np.isfinite(reach.below + reach.above), np.full(len(y), np.nan)
    kinds = finite[:1] if (finite == finite[:1]).all() else np.unique(finite, axis=0)
    for kind in (kind for kind in kinds if kind.any()):
        rows, own = (finite == kind).all(axis=1), np.r_[kind[::-1], kind]
        pit[rows] = ndtr(interpolate(error[rows], knots[rows][:, own], scores[None, own]))[:, 0]
    return 2 * pit - 1 if settings.score.vector else _with_ties(pit, sets, y, settings)


def _with_ties(pit: Array, sets: Issued, y: Array, settings: Settings) -> Array:
    """A value that has a chance of its own, as 0 on a floor has, stands in the middle of that."""
    lowest, highest = for_each_set(sets.support(settings), pit.shape).T
    pit = (np.where(y[:, 0] <= lowest, 0, pit) + np.where(y[:, 0] >= highest, 1, pit)) / 2 + 0 * pit

    # But ties are covered, so an outcome that an interval held is never in that one's tails.
    lower, upper = (bound[..., 0] for bound in bounds_of(sets, settings))
    tail = (1 - settings.coverage) / 2
    least = np.where(y >= lower, tail, 0).max(axis=1)
    most = np.where(y <= upper, 1 - tail, 1).min(axis=1)
    return pit.clip(least, most)
