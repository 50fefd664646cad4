"""Prediction sets, as the user sees them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .common.arrays import Array


class WholePathError(ValueError, AttributeError):
    """Totals, bands or paths were asked of a model that does not keep them."""

    def __init__(self, message: str = "Totals, bands and paths need whole_path=True.") -> None:
        super().__init__(message)


class Bounds(NamedTuple):
    """The `lower` and `upper` ends of totals or of bands, each of the shape of `sets.lower`."""

    lower: Array
    upper: Array


@dataclass(frozen=True)
class PredictionSets:
    """The sets of one cutoff. From `run`, all but `coverage` have a first axis of size T.

    Attributes
    ----------
    coverage : ndarray of shape (levels,)
        Ascending.
    center : ndarray of shape (H,), or (H, d) for vector targets
        The forecast, corrected if `recenter` is on.
    lower, upper : ndarray of shape (levels, H), or (levels, H, d)
        The bounds; for vector targets, the box around the ball. They are NaN where the forecast
        was, and infinite until the series has two values. Symmetric sets wait for a step's first
        error.
    radius : ndarray of shape (levels, H)
        The radius of the ball, or half the width before `support` clips it.
    empty : bool ndarray of shape (levels, H)
        The set is empty. It is shown with zero width, and the method counts it as a miss.
    extrapolated : bool ndarray of shape (levels, H)
        The set reaches past the largest score in the window, or is `unvouched`.
    unvouched : bool ndarray of shape (levels, H)
        No error of this step was known yet, or the series had hardly any past. The set then rests
        on the prior, or on series like it.
    level : ndarray of shape (levels, H)
        The nominal miscoverage that layer two chose.
    narrowest, nominal, widest : ndarray of shape (levels, H)
        The radius at the two ends of the admissible set, and without layer two.
    total, band : Bounds
        With `whole_path=True`: at step h, bounds on the sum of steps 1 to h; and bounds that hold
        all H steps at once. Each has `lower` and `upper`.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> y = np.arange(50.0)
    >>> sets = O2CPCalibrator(horizon=2, coverage=0.9).run(y, np.c_[y, y])
    >>> sets.lower.shape, ((sets.lower[-1] + sets.upper[-1]) / 2).round()
    ((50, 1, 2), array([[50., 51.]]))
    """

    coverage: Array
    center: Array
    lower: Array
    upper: Array
    radius: Array
    empty: Array
    extrapolated: Array
    level: Array
    narrowest: Array
    nominal: Array
    widest: Array
    unvouched: Array = field(default_factory=lambda: np.array(False), kw_only=True)

    @property
    def total(self) -> Bounds:
        raise WholePathError

    @property
    def band(self) -> Bounds:
        raise WholePathError


@dataclass(frozen=True)
class WholePathSets(PredictionSets):
    """What `whole_path=True` gives."""

    total_lower: Array
    total_upper: Array
    band_lower: Array
    band_upper: Array

    @property
    def total(self) -> Bounds:
        return Bounds(self.total_lower, self.total_upper)

    @property
    def band(self) -> Bounds:
        return Bounds(self.band_lower, self.band_upper)
