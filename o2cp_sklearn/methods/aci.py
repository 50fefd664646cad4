"""Adaptive conformal inference (Gibbs and Candes, 2021)."""

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.checks import check_flag, check_number
from ..common.integrator import integrator
from .base import AdmissibleSet, Feedback, Method, State

# At the default gamma, a miss too many moves layer two's choice by 2.5% of the scores' spread.
CORRECTION_GAIN = 5.0


class ACI(Method):
    """Adaptive conformal inference: alpha_t moves by gamma (alpha - err) at each outcome.

    Parameters
    ----------
    step_size : float, default=0.005
        gamma. 0 freezes the miscoverage, and with it the guarantee.
    infinite : bool, default=False
        Past the largest score, issue the whole line as the paper does, in place of a finite
        threshold that keeps growing.
    literal : bool, default=False
        Use the O2CP paper's admissible set, symmetric in miscoverage, and do not move layer two's
        choice with it. Layer two can then ignore the correction until an end of the set binds.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> calibrator = O2CPCalibrator(horizon=3, method=ACI(step_size=0.01))
    """

    literal = False  # for instances saved before it was a parameter

    account = ("level",)

    def __init__(
        self, step_size: float = 0.005, *, infinite: bool = False, literal: bool = False
    ) -> None:
        self.step_size = step_size
        self.infinite = infinite
        self.literal = literal
        super().__init__()

    def start(self, alpha: Array, delay: Array) -> State:
        check_number("step_size", self.step_size, 1)
        check_flag("infinite", self.infinite)
        return {"alpha": alpha, "level": alpha.copy()} | acting_at_once(self.literal, delay)

    def admissible_set(
        self, state: State, window: ScoreWindow, radius: float, rng: np.random.Generator
    ) -> AdmissibleSet:
        correcting = [state["level"]] if "at_once" in state else []
        return admissible_around(
            state["alpha"], state["level"], correcting, window, radius, self.infinite
        )

    def update(self, state: State, feedback: Feedback, window: ScoreWindow) -> None:
        state["level"] -= self.step_size * feedback.excess(state["alpha"])

    def revise(self, state: State, change: Array) -> None:
        state["level"] -= self.step_size * change


def acting_at_once(literal: bool, delay: Array) -> State:
    """Mark a new state. One that was saved without the mark goes on in the paper's form."""
    return {} if check_flag("literal", literal) else {"at_once": np.ones(len(delay), bool)}


def admissible_around(
    alpha: Array,
    miscoverage: Array,
    correcting: list[Array],
    window: ScoreWindow,
    radius: float,
    infinite: bool,
) -> AdmissibleSet:
    """The miscoverages a share mu of the way from `miscoverage` to 0 and 1.

    `correcting` are miscoverages that fall with each miss. The lowest raises the set's low end, and
    the last gives the correction to layer two's choice. With none, the set is the paper's.
    """
    room = radius * np.maximum(np.minimum(miscoverage, 1 - miscoverage), 0)
    if not correcting:
        miscoverages = np.array([miscoverage + room, miscoverage, miscoverage - room])
        return AdmissibleSet(*window.threshold(miscoverages, infinite=infinite))

    # Below 0 the set stays open, since its low end rises until it covers. The whole line cannot.
    narrower = radius * np.maximum(1 - miscoverage - 1e-9, 0) * ((miscoverage > 0) | (not infinite))
    miscoverages = np.array([miscoverage + narrower, miscoverage, miscoverage - room])
    low, nominal, high = window.threshold(miscoverages, infinite=infinite)
    pushes = _push(alpha - np.array(correcting), window)
    # When the correction raises the threshold, the low end rises with it, and the high end falls
    # when it lowers it. Otherwise an objective could keep choosing that end.
    low = (low + pushes.max(axis=0)).clip(low, nominal)
    high = (high + pushes[-1]).clip(nominal, high)
    return AdmissibleSet(low, nominal, high, correction=pushes[-1])


def _push(shortfall: Array, window: ScoreWindow) -> Array:
    """How far a threshold moves when the miscoverage has fallen `shortfall` below its target."""
    return window.spread * integrator(CORRECTION_GAIN * shortfall)
