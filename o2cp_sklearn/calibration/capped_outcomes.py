"""Detects outcomes that keep landing on an upper bound, as sales do when they stop at the stock."""

from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.state import Stateful
from ..engine.sets import Judged
from ..engine.settings import Settings
from ..engine.support import NO_SUPPORT

# Evidence is minus the log of the chance that an outcome which reaches a bound fails to pass it.
ENOUGH = 7.0  # to flag a series
OF_A_FRACTION = 2.5  # from one landing of a value that is no whole number
# A count can land on a bound by chance, and does so more often if it varies little. So its evidence
# is a rate times the size of a Poisson count that varies as much, up to a cap. The rate depends on
# which way the bound was rounded.
PER_UNIT_ROUNDED_UP, PER_UNIT_ROUNDED_DOWN, MOST_OF_A_COUNT = 1 / 20, 1 / 60, 0.4
# A count's lower side understates its variance, and a small one's hardly shows it.
SKEW, SMALL_COUNT = 1.25, 6
SAME = 1e-3  # of the error, since a file may have held the bound with fewer digits


class CappedOutcomes(Stateful):
    """The evidence from the landings on each bound since an outcome last passed it."""

    saved = ("evidence",)
    axes: ClassVar = {"evidence": "series level step"}

    def __init__(self, settings: Settings, series: int) -> None:
        self.settings = settings
        self.evidence = np.zeros((series, len(settings.coverage), settings.horizon))

    def add(self, judged: Judged, upper: Array) -> None:
        """Take sets in date order, with their `upper` bounds (k, levels)."""
        sets, y = judged.sets, judged.y[:, 0]
        # An outcome that meets its forecast, or the end of the support, was stopped by no bound.
        forecast, (_, highest) = sets.forecast[:, 0], sets.support(self.settings) or NO_SUPPORT
        telling = (y > forecast) & (y < highest)
        # The lower bound shows how much the series varies, since the stock does not pull it in.
        level = self.settings.reference
        z = ndtri(0.5 + self.settings.coverage[level] / 2)
        variance = (sets.reach.below[:, level] / z) ** 2
        where = sets.series.astype(np.int64), sets.step.astype(np.int64)
        _weigh(self.evidence, *where, y.copy(), y - forecast, variance, upper.copy(), telling)

    def stopped(self) -> Array:
        """For each series, whether its outcomes seem to stop at one of its bounds."""
        return self.evidence.max(axis=(1, 2)) >= ENOUGH


@compiled
def _weigh(
    evidence: Array,
    series: Array,
    step: Array,
    y: Array,
    error: Array,
    variance: Array,
    upper: Array,
    telling: Array,
) -> None:
    for i in range(len(y)):
        is_count = y[i] % 1 == 0
        for s in range(upper.shape[1]):
            bound, at = upper[i, s], (series[i], s, step[i])
            slack = SAME * abs(error[i])
            low, high = bound - slack, bound + slack
            if is_count:  # the stock is then the bound, rounded one way or the other
                low, high = np.floor(high), np.ceil(low)
            if y[i] > high:
                evidence[at] = 0
            elif y[i] >= low and telling[i]:
                per_unit = PER_UNIT_ROUNDED_UP if y[i] == high else PER_UNIT_ROUNDED_DOWN
                size = max(SKEW * variance[i] + error[i], y[i] * (y[i] <= SMALL_COUNT))
                of_a_count = min(per_unit * size, MOST_OF_A_COUNT)
                evidence[at] += of_a_count if is_count else OF_A_FRACTION
