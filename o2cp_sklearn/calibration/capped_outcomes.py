"""Detects outcomes that keep landing on an upper bound, as sales do when they stop at the stock."""

from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled
from ..common.state import Stateful
from ..engine.sets import Judged
from ..engine.settings import Settings

# Evidence is minus the log of the chance that an outcome which reaches a bound fails to pass it.
ENOUGH = 7.0  # to flag a series
OF_A_FRACTION = 2.5  # from one landing of a value that is no whole number
# A count can land on a bound by chance, and a small one does so more often. So its evidence is a
# rate times the count, up to a cap. The rate depends on which way the bound was rounded.
PER_UNIT_ROUNDED_UP, PER_UNIT_ROUNDED_DOWN, MOST_OF_A_COUNT = 1 / 20, 1 / 60, 0.4
SAME = 1e-6  # relative, since a file may have held the bound in single precision


class CappedOutcomes(Stateful):
    """The evidence from the landings on each bound since an outcome last passed it."""

    saved = ("evidence",)
    axes: ClassVar = {"evidence": "series level step"}

    def __init__(self, settings: Settings, series: int) -> None:
        self.highest = (settings.support or (0, np.inf))[1]
        self.evidence = np.zeros((series, len(settings.coverage), settings.horizon))

    def add(self, judged: Judged, upper: Array) -> None:
        """Take sets in date order, with their `upper` bounds (k, levels)."""
        sets, y = judged.sets, judged.y[:, 0]
        # An outcome that meets its forecast, or the end of the support, was stopped by no bound.
        telling = (y > sets.forecast[:, 0]) & (y < self.highest)
        where = sets.series.astype(np.int64), sets.step.astype(np.int64)
        _weigh(self.evidence, *where, y.copy(), upper.copy(), telling)

    def stopped(self) -> Array:
        """For each series, whether its outcomes seem to stop at one of its bounds."""
        return self.evidence.max(axis=(1, 2)) >= ENOUGH


@compiled
def _weigh(
    evidence: Array, series: Array, step: Array, y: Array, upper: Array, telling: Array
) -> None:
    for i in range(len(y)):
        is_count = y[i] % 1 == 0
        for s in range(upper.shape[1]):
            bound, at = upper[i, s], (series[i], s, step[i])
            slack = SAME * abs(bound)
            low, high = bound - slack, bound + slack
            if is_count:  # the stock is then the bound, rounded one way or the other
                low, high = np.floor(high), np.ceil(low)
            if y[i] > high:
                evidence[at] = 0
            elif y[i] >= low and telling[i]:
                per_unit = PER_UNIT_ROUNDED_UP if y[i] == high else PER_UNIT_ROUNDED_DOWN
                of_a_count = min(max(per_unit * y[i], 0.0), MOST_OF_A_COUNT)
                evidence[at] += of_a_count if is_count else OF_A_FRACTION
