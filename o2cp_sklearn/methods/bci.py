"""Bellman conformal inference (Yang, Candes and Lei, 2024), with a plan of its own per step."""

import numpy as np
from scipy.special import expit, logit

from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.checks import check_flag, check_number
from .aci import admissible_around
from .base import AdmissibleSet, Feedback, Method, State

# The miscoverages tried, by their log odds less the target's.
OFFSETS = np.linspace(-2, 2, 17)
WIDER, NARROWER = OFFSETS.searchsorted([-1, 1])
PIT_RATE = 0.01  # so the chance of a miss is that of about the last 100 outcomes
MISCOVERAGE_PER_WEIGHT = 0.5  # at the default step, a miss then moves a set as far as under ACI


class BCI(Method):
    """Bellman conformal inference: the miscoverage minimises width + weight x the chance of a miss.

    The weight starts at 1 and moves by gamma (err - alpha) at each outcome. It has no units: at 1,
    a miss costs the width that it takes to avoid one near the target miscoverage.

    Parameters
    ----------
    step_size : float, default=0.01
        gamma. 0 freezes the weight, and with it the guarantee.
    max_weight : float, default=2.0
        The safeguard. From this weight on the set passes the largest score, and from 0 down it is
        empty.
    infinite : bool, default=False
        From `max_weight` on, issue the whole line as the authors do, in place of a finite
        threshold that keeps growing.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> calibrator = O2CPCalibrator(horizon=3, method=BCI(step_size=0.02))
    """

    account = ("weight",)

    def __init__(
        self, step_size: float = 0.01, *, max_weight: float = 2.0, infinite: bool = False
    ) -> None:
        self.step_size = step_size
        self.max_weight = max_weight
        self.infinite = infinite
        super().__init__()

    def start(self, alpha: Array, delay: Array) -> State:
        check_number("step_size", self.step_size, 1)
        if check_number("max_weight", self.max_weight) <= 1:
            raise ValueError(f"max_weight must be above 1, the first one; got {self.max_weight!r}.")
        check_flag("infinite", self.infinite)
        return {"alpha": alpha, "weight": np.ones(alpha.shape), "chance": _miscoverages(alpha)}

    def admissible_set(
        self, state: State, window: ScoreWindow, radius: float, rng: np.random.Generator
    ) -> AdmissibleSet:
        alpha, weight, miscoverages = state["alpha"], state["weight"], _miscoverages(state["alpha"])
        width = window.threshold(miscoverages)
        saved = np.maximum(width[WIDER] - width[NARROWER], window.floor)
        price = saved / (miscoverages[NARROWER] - miscoverages[WIDER])
        cost = (width / price + weight * state["chance"]).round(9)  # rounding must not break ties
        miscoverage = np.take_along_axis(miscoverages, cost.argmin(axis=0)[None], axis=0)[0]

        beyond = MISCOVERAGE_PER_WEIGHT * (self.max_weight - weight)
        miscoverage = np.select([weight <= 0, beyond <= 0], [1.0, beyond], miscoverage)
        correcting = alpha - MISCOVERAGE_PER_WEIGHT * (weight - 1)
        return admissible_around(alpha, miscoverage, [correcting], window, radius, self.infinite)

    def update(self, state: State, feedback: Feedback, window: ScoreWindow) -> None:
        state["weight"] += self.step_size * feedback.excess(state["alpha"])
        missed = feedback.pit <= _miscoverages(state["alpha"])
        state["chance"] += PIT_RATE * (missed - state["chance"]) * feedback.judged

    def revise(self, state: State, change: Array) -> None:
        state["weight"] += self.step_size * change


def _miscoverages(alpha: Array) -> Array:
    miscoverages: Array = expit(logit(alpha) + OFFSETS[:, None, None])
    return miscoverages
