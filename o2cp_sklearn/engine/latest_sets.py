"""What each series' latest sets were made from, so that their widths can be explained."""

from typing import ClassVar

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import per_cutoff
from ..common.state import Stateful
from ..distribution.learned import Prediction
from ..distribution.mixing import FAMILIES
from ..distribution.network import LEVELS
from ..distribution.own import MEDIAN
from .sets import Issued
from .settings import Settings

# The quantiles of the error: from past errors alone, for today, and with today's covariates.
N_VIEWS = 3


class LatestSets(Stateful):
    """A row for each series."""

    axes: ClassVar = {
        **dict.fromkeys(("cutoff", "shares"), "series"),
        **dict.fromkeys(("center", "scale", "unit", "quantiles"), "series step"),
        **dict.fromkeys(("below", "above"), "series step level"),
        **dict.fromkeys(("uncorrected", "correction"), "series step level"),
    }
    saved = tuple(axes)

    def __init__(self, settings: Settings, series: int, dimensions: int) -> None:
        by_step, levels = (series, settings.horizon), len(settings.coverage)
        learned = 1 if settings.learns_lengths else dimensions
        self.cutoff = np.full(series, NEVER)
        self.center, self.scale = np.full((*by_step, dimensions), np.nan), np.full(by_step, np.nan)
        self.below, self.above = np.full((2, *by_step, levels), np.nan)
        # Layer one's own threshold is the sum of these two.
        self.uncorrected, self.correction = np.zeros(
            (2, *by_step, levels, settings.score.tails), settings.precision
        )
        self.unit = np.full((*by_step, N_VIEWS, learned), np.nan)
        precision = np.float16 if settings.pooled else np.float32
        self.quantiles = np.full((*self.unit.shape, len(LEVELS)), np.nan, precision)
        self.shares = np.full((series, len(FAMILIES)), np.nan)

    def note(
        self, issued: Issued, uncorrected: Array, correction: Array, predicted: Prediction | None
    ) -> None:
        """Take the new sets of a stretch, with all steps of each cutoff and in date order."""
        horizon = self.scale.shape[1]
        series, from_end = np.unique(issued.series[::-horizon], return_index=True)
        last = len(issued) // horizon - 1 - from_end

        def of_last(column: Array) -> Array:
            return per_cutoff(column, horizon)[last]

        self.cutoff[series] = issued.cutoff[last * horizon]
        self.center[series] = of_last(issued.center)
        self.scale[series] = of_last(np.where(issued.bounded, issued.scale, np.nan))
        self.below[series] = of_last(issued.reach.below)
        self.above[series] = of_last(issued.reach.above)
        self.uncorrected[series] = of_last(uncorrected)
        self.correction[series] = of_last(correction)
        if predicted:
            ordinary = predicted.ordinary or predicted
            units = ordinary.unit, ordinary.unit, predicted.unit
            views = ordinary.plain, ordinary.quantiles, predicted.quantiles
            for view, (unit, quantiles) in enumerate(zip(units, views, strict=True)):
                self.unit[series, :, view] = unit[last].swapaxes(1, 2)
                self.quantiles[series, :, view] = quantiles[last].swapaxes(1, 2)
            self.shares[series] = predicted.shares[last]

    def shape_of(self, series: int, recenter: bool) -> Array:
        """The learned quantiles (H, 9) of a series' latest errors, less the centres; or NaN."""
        quantiles = self.quantiles[series, :, -1, 0].astype(float)
        if recenter:
            quantiles -= quantiles[:, MEDIAN, None]
        return self.unit[series, :, -1] * quantiles
