"""The tails beyond the distribution's outermost quantiles, learned from the largest scores.

Their heaviness is Hill's index: the mean logarithm of the large scores over where those begin. A
tail with p times the index of a normal has quantiles that grow as the p-th power of a normal's.
"""

import numpy as np
from scipy.special import ndtri

from ..buffers.dated import FadingSums
from ..common.arrays import Array
from ..common.state import Stateful

LAST_Z = ndtri(0.99)  # of the distribution's outermost quantile
LARGE_Z = 2.2  # a score is large beyond so many deviations, as 1.4% of a normal's are
NORMAL_INDEX = 0.14  # which those have
FIRST_INDEX, FIRST_WORTH = 0.2, 5.0  # as if from so many large scores
HEAVIEST_INDEX, LARGEST_LOG = 0.6, 2.0
MOST_OF_A_DATE = 5.0  # large scores, since those of one date may all be of one shock
MEMORY = 0.9995  # per date


class Tails(Stateful):
    saved = ("sums",)

    def __init__(self, tails: int, horizon: int, dates: int) -> None:
        self.tails, self.horizon = tails, horizon
        self.sums = FadingSums(2 * tails, MEMORY, dates)  # of each tail's logarithms, then counts

    def learn(self, position: Array, z: Array) -> None:
        """Take the scores (tails, k), in deviations, of outcomes at ascending positions."""
        dates, date = np.unique(position, return_inverse=True)
        large = z > LARGE_Z
        logs = np.minimum(np.log(np.where(large, z / LARGE_Z, 1)), LARGEST_LOG)
        # The steps that aim at one outcome count as one.
        total, count = (
            np.array([np.bincount(date, tail, len(dates)) for tail in each]) / self.horizon
            for each in (logs, large)
        )
        kept = MOST_OF_A_DATE / np.maximum(count, MOST_OF_A_DATE)
        self.sums.add(dates, np.vstack([kept * total, kept * count]).T)

    def reach(self, dates: Array, z: Array) -> Array:
        """The quantiles at normal scores (tails, dates, k) over the outermost one; 1 inside it."""
        total, count = np.split(self.sums.at(dates).T, 2)
        index = np.minimum(
            (total + FIRST_WORTH * FIRST_INDEX) / (count + FIRST_WORTH), HEAVIEST_INDEX
        )
        return np.maximum(z / LAST_Z, 1) ** (index[..., None] / NORMAL_INDEX)
