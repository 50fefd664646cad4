"""Prediction sets, as the user sees them."""

from dataclasses import dataclass

from .common.arrays import Array


@dataclass(frozen=True)
class PredictionSets:
    """The sets of one origin. From `run`, all but `coverage` have a first axis of size T.

    Attributes
    ----------
    coverage : ndarray of shape (levels,)
        Ascending.
    center : ndarray of shape (H,), or (H, d) for vector targets
        The forecast, corrected if `recenter` is on.
    lower, upper : ndarray of shape (levels, H), or (levels, H, d)
        The bounds; for vector targets, the box around the ball. They are infinite before a step's
        first score, and NaN where the forecast was.
    radius : ndarray of shape (levels, H)
        The radius of the ball, or half the width before `support` clips it.
    empty : bool ndarray of shape (levels, H)
        The set is empty. It is shown with zero width, and the method counts it as a miss.
    extrapolated : bool ndarray of shape (levels, H)
        The set reaches past the largest score in the window.
    level : ndarray of shape (levels, H)
        The nominal miscoverage that layer two chose.
    narrowest, nominal, widest : ndarray of shape (levels, H)
        The radius at the two ends of the admissible set, and without layer two.

    Examples
    --------
    >>> import numpy as np
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> y = np.arange(50.0)
    >>> sets = O2CPCalibrator(horizon=2, coverage=0.9).run(y, np.c_[y, y])
    >>> sets.lower.shape, sets.radius[-1].round(3)
    ((50, 1, 2), array([[1., 2.]]))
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
