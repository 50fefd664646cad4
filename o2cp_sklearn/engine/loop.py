"""The paper's Algorithm 1, for one time step."""

import numpy as np

from ..buffers.delay import DelayLine
from ..buffers.history import History
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, all_finite, compiled
from ..methods import Feedback, Method
from ..scenarios.local import AutoScenarios, PitScenarios
from ..scenarios.neighbours import Archive
from ..sets import CHOSEN, EXTRAPOLATED, HIGH, ISSUED, LEVEL, LOW, N_THRESHOLDS, NOMINAL, Record
from ..solver.layer import choose
from .recenter import Recentring
from .settings import Settings


class Loop(Stateful):
    """All that O2CP has learned of one series. Call `observe`, then `issue`, at each step."""

    saved = (
        "state", "rng", "window", "history", "forecasts", "thresholds", "memos", "joint",
        "recentring", "memo_shape",
    )  # fmt: skip

    def __init__(self, settings: Settings, dimensions: int) -> None:
        self.settings, self.dimensions = settings, dimensions
        horizon, steps = settings.horizon, settings.steps
        self.state = settings.start_method()
        self.rng = np.random.default_rng(settings.seed)
        self.window = ScoreWindow(len(steps), settings.window)
        self.history = History(dimensions, settings.sp)
        self.forecasts = DelayLine(steps[:horizon], 2 * dimensions + 1)
        self.thresholds = DelayLine(steps, N_THRESHOLDS * len(settings.alpha))
        self.memos, self.memo_shape = DelayLine(steps), (0, len(steps))
        self.joint = _scenario_model(settings, dimensions)
        self.recentring = (
            Recentring(horizon, dimensions, settings.sp) if settings.recenter else None
        )

    def observe(self, y: Array, revised: Array | None = None) -> Record:
        """Judge the sets that aimed at `y` (d,), learn from them, and return them.

        `revised` (H, d) replaces their forecasts, for those that had to wait for exogenous data.
        """
        settings, d = self.settings, self.dimensions
        packed, memo = self.forecasts.pop().T, self.memos.pop().reshape(self.memo_shape)
        thresholds = self.thresholds.pop().reshape(N_THRESHOLDS, len(settings.alpha), -1)
        forecast = packed[:, :d] if revised is None else revised
        due = Record(forecast, packed[:, d:-1], packed[:, -1], thresholds)
        center = np.add(forecast, due.correction, order="C")

        score, reach = settings.score(y - center), thresholds[ISSUED]
        if settings.score_name == "scaled":
            score, reach = score / due.scale, reach * due.scale
        pit = self.window.add(score)
        judged = np.isfinite(score + thresholds[LEVEL, 0])
        if np.count_nonzero(judged):
            miss = settings.score.misses(y, center, reach, settings.support)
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
        origin = self.history.origin(forecast) if self.joint or self.recentring else None
        correction = np.zeros(forecast.shape)
        if origin and self.recentring:
            correction = self.recentring.correction(origin)

        # Layer one: an admissible set for each level and step.
        allowed = settings.method.admissible_set(self.state, window, settings.radius, self.rng)
        out = np.empty((N_THRESHOLDS, len(settings.alpha), len(settings.steps)))
        ends, offset = out[:ISSUED], np.empty(out.shape[1:])
        out[LOW], out[NOMINAL], out[HIGH], offset[:] = allowed[:4]
        if settings.own_method:
            _check_admissible(settings.method, ends + offset)

        # Layer two: the values in those sets that minimise E[J].
        out[CHOSEN] = allowed.nominal
        scenarios = self.joint.estimate(origin, window) if origin and self.joint else None
        if scenarios and settings.objective and (unit := self._units(forecast, scale)) is not None:
            out[CHOSEN] = choose(settings.objective, scenarios, ends, offset, settings.alpha, unit)

        out[LEVEL] = window.level(out[CHOSEN])
        _finish(out, offset, window.size, window.largest)
        self.forecasts.push(np.array([*forecast.T, *correction.T, scale]))
        self.thresholds.push(out.reshape(-1, len(settings.steps)))
        if allowed.memo is not None:
            memo = np.ascontiguousarray(allowed.memo, dtype=float)
            self.memo_shape = memo.shape
            self.memos.push(memo.reshape(-1, len(settings.steps)))
        return Record(forecast, correction, scale, out)

    def new_sequence(self) -> None:
        for line in (self.forecasts, self.thresholds, self.memos, self.history):
            line.clear()
        for part in (self.joint, self.recentring):
            if part:
                part.new_sequence()

    def _units(self, forecast: Array, scale: Array) -> Array | None:
        """Return `scale`, with NaN at the steps that get no finite set; None if all do."""
        size = self.window.size
        if np.count_nonzero(size) == len(size) and all_finite(forecast) and all_finite(scale):
            return scale
        active = (size[: len(scale)] > 0) & ~np.isnan(forecast.sum(axis=1) + scale)
        return np.where(active, scale, np.nan) if active.any() else None


def _check_admissible(method: Method, ends: Array) -> None:
    if not (ends[:-1] <= ends[1:]).all():
        raise ValueError(
            f"{type(method).__name__}.admissible_set must give low <= nominal <= high, with no "
            "NaN. Only the columns that are `judged` in a feedback hold numbers."
        )


@compiled
def _finish(out: Array, offset: Array, n_scores: Array, largest: Array) -> None:
    """Add the method's offset, and nest the levels."""
    for c in range(len(n_scores)):
        issued = -np.inf
        for s in range(len(offset)):
            # A running maximum. Sorting would nest them too, but void the guarantee.
            issued = max(issued, out[CHOSEN, s, c] + offset[s, c])
            out[ISSUED, s, c], out[EXTRAPOLATED, s, c] = issued, issued > largest[c]
            for row in range(ISSUED):
                out[row, s, c] += offset[s, c]
            if n_scores[c] == 0:  # the whole line, which has no level and gives no feedback
                for row in range(LEVEL):
                    out[row, s, c] = np.inf
                out[LEVEL, s, c], out[EXTRAPOLATED, s, c] = np.nan, 1.0


def _scenario_model(settings: Settings, dimensions: int) -> PitScenarios | None:
    if settings.objective is None:
        return None
    archive = Archive(settings.horizon, settings.window, settings.n_neighbors, settings.kernel)
    if settings.context is None:
        return AutoScenarios(settings.steps, archive, dimensions, settings.sp)
    return PitScenarios(settings.steps, archive, settings.context, settings.vector)
