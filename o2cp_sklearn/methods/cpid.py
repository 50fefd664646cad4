"""Conformal PID control (Angelopoulos, Candes and Tibshirani, 2023)."""

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.checks import check_choice, check_flag, check_number
from ..common.compiling import compiled
from ..common.integrator import integrator
from .base import AdmissibleSet, Feedback, Method, State

SPREAD_RATE = 0.01
LAST_FINITE_ANGLE = 1.5


class CPID(Method):
    """Conformal PID: the threshold is scorecaster + tracker + adjustment + integrator.

    Layer two picks the adjustment. The integrator is a function of E, the sum of err - alpha,
    times the spread: the recent mean distance from the scores to the adjusted scorecaster.

    Parameters
    ----------
    step_size : float, default=0.02
        The default integrator is spread * sinh(step_size * E), so one miss too many moves the
        threshold by about this share of the spread. 0 switches it off, and the guarantee with it.
    scorecaster : {"quantile", None}, default="quantile"
        The window's conformal quantile, or nothing.
    tracker_rate : float, default=0.0
        The authors' quantile tracker moves by this times the window's range times err - alpha.
    integrator : {"sinh", "tan"}, default="sinh"
        "tan" is the authors' K_I tan(E log(n) / (C_sat n)) after n outcomes.
    tan_gain : float, optional
        K_I, in the data's units, so it implies `plain_errors=True`. By default the spread.
    tan_saturation : float, default=0.5
        C_sat.
    literal : bool, default=False
        Use the O2CP paper's admissible set, symmetric around a threshold that already holds the
        integrator. Layer two then tends to cancel the integrator, and coverage settles later.
    infinite : bool, default=False
        Let the tan integrator saturate at infinity, in place of growing along a line.

    Examples
    --------
    The authors' tracker and integrator, with no scorecaster:

    >>> from o2cp_sklearn import O2CPCalibrator
    >>> method = CPID(scorecaster=None, tracker_rate=0.1, integrator="tan")
    >>> calibrator = O2CPCalibrator(horizon=3, method=method)
    """

    account = ("excess", "count")

    def __init__(
        self,
        step_size: float = 0.02,
        *,
        scorecaster: str | None = "quantile",
        tracker_rate: float = 0.0,
        integrator: str = "sinh",
        tan_gain: float | None = None,
        tan_saturation: float = 0.5,
        literal: bool = False,
        infinite: bool = False,
    ) -> None:
        self.step_size = step_size
        self.scorecaster = scorecaster
        self.tracker_rate = tracker_rate
        self.integrator = integrator
        self.tan_gain = tan_gain
        self.tan_saturation = tan_saturation
        self.literal = literal
        self.infinite = infinite
        super().__init__()

    def start(self, alpha: Array, delay: Array) -> State:
        check_number("step_size", self.step_size, 1)
        check_choice("scorecaster", self.scorecaster, ("quantile", None))
        check_number("tracker_rate", self.tracker_rate)
        check_choice("integrator", self.integrator, ("sinh", "tan"))
        if self.tan_gain is not None:
            check_number("tan_gain", self.tan_gain)
        check_number("tan_saturation", self.tan_saturation, zero=False)
        check_flag("literal", self.literal)
        check_flag("infinite", self.infinite)
        zeros = {name: np.zeros(alpha.shape) for name in ("excess", "tracker", "spread")}
        return {"alpha": alpha, "count": np.zeros(len(delay)), **zeros}

    def admissible_set(
        self, state: State, window: ScoreWindow, radius: float, rng: np.random.Generator
    ) -> AdmissibleSet:
        quantile = window.threshold(state["alpha"]) if self.scorecaster else 0.0
        scorecast = quantile + state["tracker"]
        correction = self._correction(state, window)
        if self.literal:
            bound = np.maximum(window.largest, -window.smallest)
            room = radius * np.maximum(bound - np.abs(scorecast), 0)
            nominal = scorecast + correction
            return AdmissibleSet(nominal - room, nominal, nominal + room, memo=correction)
        low, high = np.empty(scorecast.shape), np.empty(scorecast.shape)
        _adjustable(scorecast, window.smallest, window.largest, radius, low, high)
        return AdmissibleSet(low, scorecast, high, offset=correction)

    def update(self, state: State, feedback: Feedback, window: ScoreWindow) -> None:
        judged, miss, score, _, chosen, memo = feedback
        if self.tracker_rate:
            size = self.tracker_rate * (window.largest - window.smallest)
            state["tracker"] += size * feedback.excess(state["alpha"])
        sums = state["excess"], state["count"], state["spread"]
        _add_up(
            *sums, state["alpha"], judged, miss, score, chosen - memo if self.literal else chosen
        )

    def revise(self, state: State, change: Array) -> None:
        state["excess"] += change

    def _correction(self, state: State, window: ScoreWindow) -> Array:
        spread = np.maximum(state["spread"], window.floor)
        if self.integrator == "sinh":
            return spread * integrator(self.step_size * state["excess"])
        if self.tan_gain == 0:
            return np.zeros(spread.shape)
        n = np.maximum(state["count"], 1)
        growth = self._tan(state["excess"] * np.log(n) / (self.tan_saturation * n))
        return (spread if self.tan_gain is None else self.tan_gain) * growth

    def _tan(self, angle: Array) -> Array:
        if self.infinite:
            return np.where(np.abs(angle) < np.pi / 2, np.tan(angle), np.copysign(np.inf, angle))
        inside = np.clip(angle, -LAST_FINITE_ANGLE, LAST_FINITE_ANGLE)
        tangent: Array = np.tan(inside) + (angle - inside) / np.cos(LAST_FINITE_ANGLE) ** 2
        return tangent


@compiled
def _adjustable(
    scorecast: Array, smallest: Array, largest: Array, radius: float, low: Array, high: Array
) -> None:
    # Any bounded adjustment is admissible. Leave room above the scores for a rising series.
    for s in range(len(scorecast)):
        for c in range(len(largest)):
            middle = scorecast[s, c]
            low[s, c] = middle - radius * max(middle - smallest[c], 0.0)
            high[s, c] = middle + radius * max(2 * largest[c] - smallest[c] - middle, 0.0)


@compiled
def _add_up(
    excess: Array,
    count: Array,
    spread: Array,
    alpha: Array,
    judged: Array,
    miss: Array,
    score: Array,
    adjusted: Array,
) -> None:
    for c in range(len(judged)):
        count[c] += judged[c]
        for s in range(len(excess)):
            if judged[c]:
                excess[s, c] += miss[s, c] - alpha[s, c]
            change = abs(score[c] - adjusted[s, c]) - spread[s, c]
            if judged[c] and np.isfinite(change):
                spread[s, c] += max(1 / count[c], SPREAD_RATE) * change
