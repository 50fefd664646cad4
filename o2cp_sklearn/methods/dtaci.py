"""Dynamically tuned ACI (Gibbs and Candes, 2024), as in the O2CP paper's Algorithm 2."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.checks import check_choice, check_flag, check_floats, check_number
from .aci import acting_at_once, admissible_around
from .base import AdmissibleSet, Feedback, Method, State

STEP_SIZES = (0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128)
ADAPTATION_LENGTH = 500


class DtACI(Method):
    """Several ACI experts with different step sizes, one of which is drawn at each cutoff.

    Parameters
    ----------
    step_sizes : sequence of float, default=(0.001, 0.002, ..., 0.128)
        Each expert's gamma at step 1. Step h takes gamma / h, since large steps overshoot when
        feedback is late.
    eta : float, optional
        How fast the experts' weights follow their losses. By default the authors' formula,
        which gives 2.72 at 90% coverage.
    sigma : float, default=0.001
        The share of the weight spread evenly again at each outcome.
    schedule : {"fixed", "decaying"}, default="fixed"
        "decaying" divides eta and sigma by the root of the number of outcomes. Only that
        schedule carries a coverage guarantee.
    infinite, literal : bool, default=False
        As for `ACI`.

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> calibrator = O2CPCalibrator(horizon=3, method=DtACI(schedule="decaying"), random_state=1)
    """

    literal = False  # for instances saved before it was a parameter

    account = ("steady", "count")

    def __init__(
        self,
        step_sizes: Sequence[float] = STEP_SIZES,
        *,
        eta: float | None = None,
        sigma: float = 0.001,
        schedule: str = "fixed",
        infinite: bool = False,
        literal: bool = False,
    ) -> None:
        self.step_sizes = step_sizes
        self.eta = eta
        self.sigma = sigma
        self.schedule = schedule
        self.infinite = infinite
        self.literal = literal
        super().__init__()

    def start(self, alpha: Array, delay: Array) -> State:
        gamma = check_floats("step_sizes", self.step_sizes)
        if gamma.ndim != 1 or gamma.size == 0 or not ((gamma >= 0) & (gamma <= 1)).all():
            raise ValueError(f"step_sizes must list numbers in [0, 1], got {self.step_sizes!r}.")
        check_number("sigma", self.sigma, 1)
        check_choice("schedule", self.schedule, ("fixed", "decaying"))
        check_flag("infinite", self.infinite)
        k = len(gamma)
        if self.eta is None:
            complexity = np.log(2 * k * ADAPTATION_LENGTH) + 1
            eta = np.sqrt(3 * complexity / ADAPTATION_LENGTH) / (alpha * (1 - alpha))
        else:
            eta = np.full(alpha.shape, check_number("eta", self.eta))
        return {
            "alpha": alpha,
            "eta": eta,
            "gamma": gamma[:, None, None] / delay,
            "levels": np.tile(alpha, (k, 1, 1)),
            "weights": np.full((k, *alpha.shape), 1 / k),
            "count": np.zeros(len(delay)),
            "steady": alpha.copy(),
        } | acting_at_once(self.literal, delay)

    def admissible_set(
        self, state: State, window: ScoreWindow, radius: float, rng: np.random.Generator
    ) -> AdmissibleSet:
        miscoverages = state["levels"]
        # One draw serves all levels and steps: each has the right odds, and the fan stays smooth.
        expert = (state["weights"][:-1].cumsum(axis=0) <= rng.random()).sum(axis=0)
        drawn = np.arange(len(miscoverages))[:, None, None] == expert
        memo = np.array(
            [miscoverages, window.threshold(miscoverages, infinite=self.infinite), drawn]
        )
        miscoverage = (miscoverages * drawn).sum(axis=0)
        correcting = [miscoverage, state["steady"]] if "at_once" in state else []
        allowed = admissible_around(
            state["alpha"], miscoverage, correcting, window, radius, self.infinite
        )
        return allowed._replace(memo=memo)

    def update(self, state: State, feedback: Feedback, window: ScoreWindow) -> None:
        alpha, weights = state["alpha"], state["weights"]
        issued_miscoverages, thresholds, drawn = feedback.memo
        state["count"] += feedback.judged
        decay = np.maximum(state["count"], 1) ** -0.5 if self.schedule == "decaying" else 1.0

        shortfall = feedback.pit - issued_miscoverages
        loss = alpha * shortfall - np.minimum(shortfall, 0)
        reweighted = weights * np.exp(-decay * state["eta"] * (loss - loss.min(axis=0)))
        sigma = decay * self.sigma
        mixed = (1 - sigma) * reweighted / reweighted.sum(axis=0) + sigma / len(weights)
        np.copyto(weights, mixed, where=feedback.judged & np.isfinite(mixed))

        miss = np.where(drawn == 1, feedback.miss, feedback.score > thresholds)
        state["levels"] += state["gamma"] * (alpha - miss) * feedback.judged
        if "at_once" in state:
            # The experts are weighed without layer two, so the drawn one need not answer its pull.
            # This miscoverage does, from the real misses, and with no jitter from the draws.
            steady = state["steady"] - median(self.step_sizes) / 2 * feedback.excess(alpha)
            state["steady"] = steady.clip(alpha - 1, alpha + 1)

    def revise(self, state: State, change: Array) -> None:
        alpha = state["alpha"]
        steady = state["steady"] - median(self.step_sizes) / 2 * change
        state["steady"] = steady.clip(alpha - 1, alpha + 1)
