"""Adaptive conformal inference (Gibbs and Candes, 2021)."""

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.checks import check_flag, check_number
from .base import AdmissibleSet, Feedback, Method, State


class ACI(Method):
    """Adaptive conformal inference: alpha_t moves by gamma (alpha - err) at each outcome.

    Parameters
    ----------
    step_size : float, default=0.005
        gamma. 0 freezes the level, and with it the guarantee.
    infinite : bool, default=False
        Past the largest score, issue the whole line as the paper does, in place of a finite
        threshold that keeps growing.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> calibrator = O2CPCalibrator(horizon=3, method=ACI(step_size=0.01))
    """

    def __init__(self, step_size: float = 0.005, *, infinite: bool = False) -> None:
        self.step_size = step_size
        self.infinite = infinite
        super().__init__()

    def start(self, alpha: Array, delay: Array) -> State:
        check_number("step_size", self.step_size, 1)
        check_flag("infinite", self.infinite)
        return {"alpha": alpha, "level": alpha.copy()}

    def admissible_set(
        self, state: State, window: ScoreWindow, radius: float, rng: np.random.Generator
    ) -> AdmissibleSet:
        return around_level(state["level"], window, radius, self.infinite)

    def update(self, state: State, feedback: Feedback, window: ScoreWindow) -> None:
        state["level"] -= self.step_size * feedback.excess(state["alpha"])


def around_level(level: Array, window: ScoreWindow, radius: float, infinite: bool) -> AdmissibleSet:
    """The levels within mu min(level, 1 - level) of `level`; outside [0, 1], only itself."""
    room = radius * np.maximum(np.minimum(level, 1 - level), 0)
    ends = window.threshold(np.array([level + room, level, level - room]), infinite=infinite)
    return AdmissibleSet(*ends)
