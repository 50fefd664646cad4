"""The interface between a method and the rest of the library."""

from typing import NamedTuple

import numpy as np
from sktime.base import BaseObject

from ..buffers.window import ScoreWindow
from ..common.arrays import Array

State = dict[str, Array]


class AdmissibleSet(NamedTuple):
    """The thresholds among which layer two may choose without losing long-run coverage.

    Attributes
    ----------
    low, nominal, high : ndarray of shape (levels, columns)
        The ends of the set, and the value that the method alone would take.
    offset : ndarray of shape (levels, columns), or float
        Added after the choice, so that layer two does not undo it.
    memo : ndarray of shape (..., columns), optional
        Comes back in the `Feedback` on this set. It must always have the same shape.
    correction : ndarray of shape (levels, columns), optional
        The part of `nominal` that makes up for past misses. Layer two chooses without it, and it
        is added to the choice, which stays inside the set.

    Examples
    --------
    >>> nominal = np.ones((1, 3))
    >>> AdmissibleSet(0.5 * nominal, nominal, 2 * nominal).offset
    0.0
    """

    low: Array
    nominal: Array
    high: Array
    offset: Array | float = 0.0
    memo: Array | None = None
    correction: Array | None = None


class Feedback(NamedTuple):
    """How the sets that have just come due did. Only the `judged` columns mean anything.

    Attributes
    ----------
    judged : bool ndarray of shape (columns,)
        Where a set was issued and its outcome is known.
    miss : bool ndarray of shape (levels, columns)
        The paper's err, for the set as it was issued. On learned scores the built-in methods get
        floats, since a covered tie may count as up to alpha.
    score, pit : ndarray of shape (columns,)
        The outcome's score, and its uncalibrated PIT (the paper's beta).
    chosen : ndarray of shape (levels, columns)
        The value taken from the admissible set, before the offset.
    memo : ndarray of shape (..., columns)
        The admissible set's memo.

    Examples
    --------
    >>> one = np.ones(1)
    >>> feedback = Feedback(one > 0, one[None] > 0, 3 * one, 0.05 * one, 2 * one[None], one)
    >>> feedback.excess(alpha=np.array([[0.1]]))
    array([[0.9]])
    """

    judged: Array
    miss: Array
    score: Array
    pit: Array
    chosen: Array
    memo: Array

    def excess(self, alpha: Array) -> Array:
        """Return err - alpha where judged and 0 elsewhere, of shape (levels, columns)."""
        excess: Array = (self.miss - alpha) * self.judged
        return excess


class Method(BaseObject):
    """Base class of layer one. It holds parameters only; the calibrator keeps the state.

    All arrays are (levels, columns). A column is a step of the horizon, or one tail of a step
    for signed scores.

    Scores have no unit, and are about as large as a standard normal's. With `plain_errors=True`
    they are in the data's units.

    Attributes
    ----------
    default_radius : float
        The paper's mu when the user gives no `radius`.
    account : tuple of str
        The arrays of the state that add up the misses, and that `revise` mends. After a large
        correction they are kept, and the others are learned again from the last `lookback` cutoffs.

    Examples
    --------
    Rolling split conformal, which takes no feedback and so has no guarantee:

    >>> class Split(Method):
    ...     def start(self, alpha, delay):
    ...         return {"alpha": alpha}
    ...
    ...     def admissible_set(self, state, window, radius, rng):
    ...         threshold = window.threshold(state["alpha"])
    ...         return AdmissibleSet(threshold, threshold, threshold)
    ...
    ...     def update(self, state, feedback, window):
    ...         pass
    """

    default_radius = 1.0
    account: tuple[str, ...] = ()

    def start(self, alpha: Array, delay: Array) -> State:
        """Check the parameters and return the first state, a dict of arrays.

        `alpha` (levels, columns) is the target miss rate, and `delay` (columns,) the step h.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement start.")

    def admissible_set(
        self, state: State, window: ScoreWindow, radius: float, rng: np.random.Generator
    ) -> AdmissibleSet:
        """Return the thresholds allowed now. `radius` is the paper's mu, in [0, 1]."""
        raise NotImplementedError(f"{type(self).__name__} must implement admissible_set.")

    def update(self, state: State, feedback: Feedback, window: ScoreWindow) -> None:
        """Change `state` in place. `window` already holds the new scores."""
        raise NotImplementedError(f"{type(self).__name__} must implement update.")

    def revise(self, state: State, change: Array) -> None:
        """Change the `account` in place, since values were corrected after their sets were judged.

        `change` (levels, columns) is what that adds to the sum of err - alpha.
        """
