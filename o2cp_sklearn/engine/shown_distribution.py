"""The distribution that the bounds of sets imply, for where no learned one is at hand."""

import numpy as np

from ..common.arrays import Array
from ..common.batch import Distribution
from ..distribution.mixing import NARROWEST
from ..distribution.network import NORMAL
from ..distribution.own import deviation_of, own_quantiles
from .bounds import drawn_reach
from .sets import Issued
from .settings import Settings


def shown_distribution(issued: Issued, settings: Settings) -> Distribution:
    """Straight between the tracked levels that each set has, on the normal score."""
    reach, center = drawn_reach(issued)[0], issued.correction[:, 0]
    given: dict[float, Array] = {}
    median = np.nan * center
    with np.errstate(invalid="ignore"):
        for level in reversed(range(len(settings.coverage))):  # the narrowest comes last
            lower, upper = center - reach.below[:, level], center + reach.above[:, level]
            half = settings.coverage.item(level) / 2
            given |= {0.5 - half: lower, 0.5 + half: upper}
            median = np.where(np.isfinite(lower + upper), (lower + upper) / 2, median)
    quantiles = own_quantiles(0 * median, given | {0.5: median})
    unit = deviation_of(quantiles)
    quantiles += NARROWEST * NORMAL * unit[:, None]
    return Distribution.in_units(quantiles, unit, issued.unvouched)
