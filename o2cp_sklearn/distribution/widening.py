"""The pool's correction of the tuned candidate's width, by how often series of a kind miss.

Tuning takes many dates to learn that errors have grown, or that a short panel covers too much.
Series with many zeros are never narrowed, since those that cannot miss would narrow the rest.
"""

import numpy as np
from scipy.special import ndtri

from ..buffers.dated import FadingSums
from ..common.arrays import Array
from ..common.state import Stateful
from ..common.stretch import FlatStretch
from .features import FIRST_WITH_ZEROS
from .mixing import N_KINDS, NARROWEST, pool_worth

MISS_RATE = 0.1  # of the interval that is watched
# The misses fade per date, and lean on MISS_RATE as if on so many dates.
MEMORY, FIRST_WORTH = 0.9, 2.0
SMALLEST, LARGEST = 0.9, 2.0


class Widening(Stateful):
    saved = ("misses",)

    def __init__(self, dates: int) -> None:
        self.misses = FadingSums(2 * N_KINDS, MEMORY, dates)  # by kind, then their total worth

    def learn(self, rows: FlatStretch, dates: Array, bounds: Array, kind: Array) -> None:
        """Count the errors outside their `bounds` (k, 2), unless their `kind` (k,) is -1."""
        missed = np.abs(rows.error - rows.error.clip(*bounds.T)) > NARROWEST
        cell, share = rows.date_of_errors * N_KINDS + kind.clip(0), rows.share * (kind >= 0)
        misses, series = (
            np.bincount(cell, each, len(dates) * N_KINDS).reshape(-1, N_KINDS)
            for each in (share * missed, share)
        )
        worth = pool_worth(series)
        terms, told = np.hstack([worth * misses / np.maximum(series, 1), worth]), worth.any(axis=1)
        self.misses.add(dates[told], terms[told])

    def factor(self, position: Array, kind: Array) -> Array:
        """For cutoffs (m,) of these dates and kinds. It is 1 for a lone series."""
        sums, cutoff = self.misses.at(position), np.arange(len(kind))
        self.misses.trim()
        misses, worth = sums[cutoff, kind], sums[cutoff, N_KINDS + kind]
        rate = (misses + MISS_RATE * FIRST_WORTH) / (worth + FIRST_WORTH)
        needed = ndtri(MISS_RATE / 2) / ndtri(rate / 2)
        # Squared, since the widened network is averaged with the prior, which halves the effect.
        return np.clip(needed**2, np.where(kind < FIRST_WITH_ZEROS, SMALLEST, 1), LARGEST)
