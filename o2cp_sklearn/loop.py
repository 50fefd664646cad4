"""The paper's Algorithm 1, for one time step."""

import numpy as np

from ._arrays import Array
from ._state import Stateful
from .delay import DelayLine
from .history import History
from .joint.layer import choose
from .joint.neighbours import Archive
from .joint.scenarios import AutoScenarios, PitScenarios, Scenarios
from .methods import Feedback
from .recenter import Recentring
from .sets import CHOSEN, EXTRAPOLATED, HIGH, ISSUED, LEVEL, LOW, NOMINAL, Record
from .settings import Settings
from .window import ScoreWindow


class Loop(Stateful):
    """All that O2CP has learned of one series. Call `observe`, then `issue`, at each step."""

    saved = (
        "state", "rng", "window", "history", "forecasts", "thresholds", "memos", "joint",
        "recentring",
    )  # fmt: skip

    def __init__(self, settings: Settings, dimensions: int) -> None:
        self.settings, self.dimensions = settings, dimensions
        horizon, steps = settings.horizon, settings.steps
        self.state = settings.start_method()
        self.rng = np.random.default_rng(settings.seed)
        self.window = ScoreWindow(len(steps), settings.window)
        self.history = History(horizon, dimensions, settings.sp)
        self.forecasts = DelayLine(steps[:horizon], 2 * dimensions + 1)
        self.thresholds = DelayLine(steps, 7, len(settings.alpha))
        self.memos = DelayLine(steps, 0)
        self.joint = _scenario_model(settings, dimensions)
        self.recentring = (
            Recentring(horizon, dimensions, settings.sp) if settings.recenter else None
        )

    def observe(self, y: Array, revised: Array | None = None) -> Record:
        """Judge the sets that aimed at `y` (d,), learn from them, and return them.

        `revised` (H, d) replaces their forecasts, for those that had to wait for exogenous data.
        """
        settings, d = self.settings, self.dimensions
        packed, thresholds, memo = self.forecasts.pop().T, self.thresholds.pop(), self.memos.pop()
        forecast = packed[:, :d] if revised is None else revised
        due = Record(forecast, packed[:, d:-1], packed[:, -1], thresholds)
        center = forecast + due.correction
        scale = due.scale[settings.steps - 1]

        score = settings.score(y - center) / scale
        pit = self.window.add(score)
        judged = ~np.isnan(score + thresholds[LEVEL, 0])
        if judged.any():
            miss = settings.score.misses(y, center, thresholds[ISSUED] * scale, settings.support)
            feedback = Feedback(judged, miss, score, pit, thresholds[CHOSEN], memo)
            settings.method.update(self.state, feedback, self.window)

        self.history.observe(y)
        if self.joint:
            self.joint.observe(score, pit, self.window, self.history.phase)
        if self.recentring:
            self.recentring.observe(y - forecast, self.history.phase)
        return due

    def issue(self, forecast: Array, scale: Array) -> Record:
        """Put sets around `forecast` (H, d), in units of `scale` (H,)."""
        settings, window = self.settings, self.window
        correction, scenarios = self._look_ahead(forecast)

        allowed = settings.method.admissible_set(self.state, window, settings.radius, self.rng)
        out = np.empty(self.thresholds.slots.shape[1:])
        out[LOW], out[NOMINAL], out[HIGH] = allowed.low, allowed.nominal, allowed.high
        offset = np.zeros(out.shape[1:]) + allowed.offset
        scored = window.size > 0
        active = scored[: settings.horizon] & ~np.isnan(forecast.sum(axis=1) + scale)

        out[CHOSEN] = allowed.nominal
        if settings.objective and scenarios and active.any():
            unit = np.where(active, scale, np.nan)
            out[CHOSEN] = choose(
                settings.objective, scenarios, out[:ISSUED], offset, settings.alpha, unit, window
            )
        out[ISSUED], out[LEVEL] = out[CHOSEN], window.level(out[CHOSEN])
        out[: ISSUED + 1] += offset
        # Sorting would also nest the levels, but would void the guarantee.
        np.maximum.accumulate(out[ISSUED], axis=0, out=out[ISSUED])
        out[EXTRAPOLATED] = out[ISSUED] > window.largest
        if not scored.all():  # the whole line, which has no level and gives no feedback
            out[:LEVEL, :, ~scored] = np.inf
            out[LEVEL][:, ~scored], out[EXTRAPOLATED][:, ~scored] = np.nan, 1

        self.forecasts.push(np.concatenate([forecast.T, correction.T, scale[None]]))
        self.thresholds.push(out)
        if allowed.memo is not None:
            self.memos.push(np.asarray(allowed.memo, dtype=float))
        return Record(forecast, correction, scale, out)

    def new_sequence(self) -> None:
        for line in (self.forecasts, self.thresholds, self.memos, self.history):
            line.clear()
        for part in (self.joint, self.recentring):
            if part:
                part.new_sequence()

    def _look_ahead(self, forecast: Array) -> tuple[Array, Scenarios | None]:
        """Return the forecast's correction, and the scenarios for its errors."""
        correction = np.zeros(forecast.shape)
        made = ~np.isnan(forecast.sum(axis=1))
        if not ((self.joint or self.recentring) and made.any()):
            return correction, None
        origin = self.history.origin(forecast, made)
        if self.recentring:
            correction = self.recentring.correction(origin)
        return correction, self.joint.estimate(origin, self.window) if self.joint else None


def _scenario_model(settings: Settings, dimensions: int) -> PitScenarios | None:
    if settings.objective is None:
        return None
    archive = Archive(settings.horizon, settings.window, settings.n_neighbors, settings.kernel)
    if settings.context is None:
        return AutoScenarios(settings.steps, archive, dimensions, settings.sp)
    return PitScenarios(settings.steps, archive, settings.context, settings.vector)
