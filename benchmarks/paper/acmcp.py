"""Autocorrelated multi-step conformal prediction (Wang and Hyndman, 2024), as their code runs it.

Two substitutions: the window's mean stands in for the MA(h - 1) model, whose h-step forecast is
its fitted mean; and in the plane one tracker on the distance stands in for the two tails.
"""

from collections import deque

import numpy as np

from o2cp_sklearn.common.arrays import Array

from .task import COVERAGE, Balls, Sequence


class Trackers:
    """A delayed PID tracker per level, tail and step, around a forecast of the error."""

    def __init__(
        self, alpha: Array, signs: Array, horizon: int, rate: float, window: int,
        gain: float | None = None, saturation: float = 0.54,
    ) -> None:  # fmt: skip
        self.alpha, self.signs = alpha[:, None, None], signs[:, None]
        self.rate, self.window, self.gain, self.saturation = rate, window, gain, saturation
        self.tracker = np.zeros((len(alpha), len(signs), horizon))
        self.excess = np.zeros(self.tracker.shape)
        self.count, self.largest = np.zeros(horizon, dtype=int), np.zeros(horizon)
        # For step h, the errors at steps 1 to h of the latest cutoffs that it has resolved.
        self.errors = [np.full((window, h + 1), np.nan) for h in range(horizon)]
        self.predicted: deque[Array] = deque([np.full(horizon, np.nan)] * horizon, horizon)
        self.waiting: deque[tuple[Array, Array]] = deque(maxlen=horizon)  # newest first

    def step(self, errors: Array, means: Array | None = None) -> Array:
        """Take each step's error that is due, and return thresholds (levels, tails, H).

        `means` replaces the window's means at the steps after the first.
        """
        for h, (issued, path) in enumerate(self.waiting):
            path[h] = errors[h]
            if not np.isnan(errors[h]):
                self._learn(h, path[: h + 1], issued[..., h])
        n = np.maximum(self.count, 1)
        angle = self.excess * np.log(n) / (self.saturation * n)
        gain = self.largest if self.gain is None else self.gain
        saturated = np.abs(angle) >= np.pi / 2
        integrator = np.where(saturated, np.copysign(np.inf, angle), gain * np.tan(angle))
        thresholds = self.tracker + integrator + self.signs * np.nan_to_num(self._predict(means))
        self.waiting.appendleft((thresholds, np.full(len(errors), np.nan)))
        return thresholds

    def _learn(self, h: int, path: Array, issued: Array) -> None:
        self.errors[h][self.count[h] % self.window] = path
        self.count[h] += 1
        self.largest[h] = max(self.largest[h], abs(path[-1]))
        extent = np.ptp(self.errors[h][: self.count[h], -1]) if self.count[h] > 1 else 1.0
        excess = (self.signs[:, 0] * path[-1] > issued) - self.alpha[..., 0]
        self.tracker[..., h] += self.rate * extent * excess
        self.excess[..., h] += excess

    def _predict(self, means: Array | None) -> Array:
        predicted = np.full(len(self.count), np.nan)
        self.predicted.appendleft(predicted)
        for h in np.flatnonzero(self.count >= self.window):
            rows = self.errors[h]
            predicted[h] = rows[:, -1].mean() if means is None or h == 0 else means[h]
            if h > 0:
                rows = rows[~np.isnan(rows).any(axis=1)]
                design = np.c_[np.ones(len(rows)), rows[:, :-1]]
                slopes = np.linalg.lstsq(design, rows[:, -1])[0]
                # The authors plug in the predictions made h - 1 cutoffs ago, not today's.
                predicted[h] = (predicted[h] + slopes[0] + slopes[1:] @ self.predicted[h][:h]) / 2
        return predicted


class AcMCP:
    def __init__(self, rate: float, window: int) -> None:
        self.rate, self.window = rate, window

    def warm_up(self, sequences: list[Sequence]) -> None:
        _, horizon, d = sequences[0].forecasts.shape
        signs = np.array([-1, 1] if d == 1 else [1])
        alpha = (1 - COVERAGE) / len(signs)
        self.trackers = Trackers(alpha, signs, horizon, self.rate, self.window)
        self.recent = np.full((horizon, horizon, d), np.nan)  # the latest forecasts, newest first
        for sequence in sequences:
            self.new_sequence()
            self.run(sequence)

    def new_sequence(self) -> None:
        self.trackers.waiting.clear()

    def run(self, sequence: Sequence) -> Balls:
        thresholds, capped, steps = [], [], np.arange(len(self.recent))
        for y, forecast in zip(sequence.y, sequence.forecasts, strict=True):
            error = y - self.recent[steps, steps]
            issued = self.trackers.step(error[:, 0] if len(y) == 1 else np.hypot(*error.T))
            self.recent = np.concatenate([forecast[None], self.recent[:-1]])
            capped.append((issued == np.inf).any(axis=1))
            cut = np.sign(issued) * self.trackers.largest
            thresholds.append(np.where(np.isinf(issued), cut, issued))
        reach, center = np.array(thresholds), sequence.forecasts[:, None]
        if reach.shape[2] == 2:
            center = center + (reach[:, :, 1] - reach[:, :, 0])[..., None] / 2
        return Balls(center, reach.mean(axis=2).clip(0), np.array(capped))
