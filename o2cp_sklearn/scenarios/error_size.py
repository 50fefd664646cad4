"""A regression that says how large the next errors are likely to be."""

import math

import numpy as np

from ..buffers.ceiling import Ceiling
from ..buffers.delay import DelayLine
from ..buffers.history import Origin
from ..buffers.running import MovingAverage, OnlineRidge
from ..buffers.stateful import Stateful
from ..common.arrays import TINY, Array, compiled

RECENT_RATES = (1.0, 0.25, 0.1, 0.02)
USUAL_RATE = 0.002
N_RECENT, N_GAPS = len(RECENT_RATES), 4
N_FEATURES = 2 + 2 * N_RECENT + N_GAPS
RATIO, USUAL = N_FEATURES, N_FEATURES + 1  # the rows of a record that follow the features
SMALLEST_SIZE, LARGEST_FEATURE, LARGEST_RESIDUAL = 0.02, 30.0, 10.0


class ErrorSize(Stateful):
    """Predicts |score| as its usual size times a non-negative mix of ratios to the usual.

    The ratios are those of recent errors at this step and at step 1, of errors at this point of
    the season, and of the forecast's size and distance from the series. All steps share the mix.
    Being linear and bounded, it survives zeros and jumps that break a model of the logarithm.
    """

    saved = ("errors", "seasonal", "gaps", "gap_ceiling", "regression", "pending")

    def __init__(self, steps: Array, sp: int) -> None:
        self.steps = steps
        self.errors = MovingAverage([*RECENT_RATES, USUAL_RATE], len(steps))
        self.seasonal = MovingAverage([0.2] * sp, len(steps))
        self.gaps = MovingAverage([USUAL_RATE], N_GAPS * steps.max())
        self.gap_ceiling = Ceiling(N_GAPS * steps.max())
        prior = np.zeros(N_FEATURES)
        prior[0] = 0.5
        prior[[3, 2 + N_RECENT + 2, 2 + N_RECENT + 3]] = 0.5 / 3
        self.regression = OnlineRidge(prior, 1, strength=30.0, forgetting=0.999, lowest=0.0)
        self.pending = DelayLine(steps, N_FEATURES + 2)

    def one_step(self) -> float:
        """The logarithm of recent one-step errors over their usual size."""
        recent, usual = self.errors.mean.item(1, 0), self.errors.mean.item(-1, 0)
        return math.log(recent / usual + 0.05) if usual > 0 and recent >= 0 else 0.0

    def learn(self, due: Array, score: Array, phase: int) -> Array:
        """Take what came out of `pending` and its scores; return them over their predicted size."""
        size = np.abs(score)
        self.errors.add(size)
        self.seasonal.add(size, phase)
        out = np.empty((3, len(score)))
        _residuals(score, due[RATIO], due[USUAL], self.errors.mean[-1], out)
        self.regression.learn(due[:N_FEATURES], out[1], out[2])
        return out[0]

    def predict(self, origin: Origin) -> Array:
        """Return the expected size of each column's score."""
        gaps = np.empty(N_GAPS * len(origin.forecast))
        _lengths(origin.forecast, origin.gaps, gaps)
        if origin.observed:
            self.gaps.add(self.gap_ceiling.tame(gaps))
        record, size = np.empty((N_FEATURES + 2, len(self.steps))), np.empty(len(self.steps))
        _predict(
            self.errors.mean,
            self.seasonal.mean,
            origin.target_phases,
            gaps,
            self.gaps.mean[0],
            self.regression.coefficients[0],
            record,
            size,
        )
        self.pending.push(record)
        return size

    def new_sequence(self) -> None:
        self.pending.clear()
        self.errors.mean[:-1], self.errors.count[:-1] = np.nan, 0


@compiled
def _lengths(forecast: Array, gaps: Array, out: Array) -> None:
    for h in range(len(forecast)):
        for g in range(N_GAPS):
            total = 0.0
            for j in range(forecast.shape[1]):
                total += (gaps[g, h, j] if g < len(gaps) else forecast[h, j]) ** 2
            out[g * len(forecast) + h] = np.sqrt(total)


@compiled
def _predict(
    errors: Array,
    seasonal: Array,
    phases: Array,
    gaps: Array,
    usual_gaps: Array,
    mix: Array,
    out: Array,
    size: Array,
) -> None:
    for c in range(out.shape[1]):
        h = c % len(phases)
        out[0, c] = 1.0
        out[1, c] = seasonal[phases[h], c] / errors[-1, c]
        for r in range(N_RECENT):
            out[2 + r, c] = errors[r, c] / errors[-1, c]
            out[2 + N_RECENT + r, c] = errors[r, 0] / errors[-1, 0]
        for g in range(N_GAPS):
            place = g * len(phases) + h
            out[2 + 2 * N_RECENT + g, c] = gaps[place] / usual_gaps[place]
        out[RATIO, c], out[USUAL, c] = SMALLEST_SIZE, errors[-1, c]
        for i in range(N_FEATURES):
            out[i, c] = 1.0 if np.isnan(out[i, c]) else min(out[i, c], LARGEST_FEATURE)
            out[RATIO, c] += mix[i] * out[i, c]
        size[c] = 0.0 if np.isnan(errors[-1, c]) else out[RATIO, c] * errors[-1, c]


@compiled
def _residuals(score: Array, ratio: Array, usual: Array, usual_now: Array, out: Array) -> None:
    """Fill the rows of `out` with the residual, and the regression's target and weight."""
    for c in range(len(score)):
        # Today's usual size includes this score, so a run of zeros cannot blow the residual up.
        residual = score[c] / (ratio[c] * np.maximum(usual[c], usual_now[c]) + TINY)
        out[0, c] = np.minimum(np.maximum(residual, -LARGEST_RESIDUAL), LARGEST_RESIDUAL)
        # These weights make it a gamma regression: errors count relative to their expected size.
        out[1, c], out[2, c] = abs(out[0, c]) * ratio[c], 1 / ratio[c] ** 2
