"""The paper's Algorithm 1, for one time step."""

from collections.abc import Iterator

import numpy as np

from ..buffers.delay import DelayLine
from ..buffers.history import History
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, all_finite
from ..methods import Feedback, Method
from ..scenarios.local import AutoScenarios, PitScenarios
from ..scenarios.neighbours import Archive
from ..solver.layer import choose
from .recenter import Recentring
from .record import N_THRESHOLDS, Record, Thresholds, finish
from .settings import Settings


class Loop(Stateful):
    """All that O2CP has learned of one series. Call `observe`, then `issue`, at each step."""

    saved = (
        "state",
        "rng",
        "window",
        "history",
        "forecasts",
        "thresholds",
        "memos",
        "joint",
        "recentring",
        "memo_shape",
    )

    def __init__(self, settings: Settings, dimensions: int) -> None:
        settings.check_size(dimensions)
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
        thresholds = Thresholds(
            *self.thresholds.pop().reshape(N_THRESHOLDS, len(settings.alpha), -1)
        )
        forecast = packed[:, :d] if revised is None else revised
        due = Record(forecast, packed[:, d:-1], packed[:, -1], thresholds)
        center = np.add(forecast, due.correction, order="C")

        score, reach = settings.score(y - center), thresholds.issued
        if settings.score.scaled:
            score, reach = score / due.scale, reach * due.scale
        pit = self.window.add(score)
        judged = np.isfinite(score + thresholds.level[0])
        if np.count_nonzero(judged):
            miss = settings.score.misses(y, center, reach, settings.support)
            feedback = Feedback(judged, miss, score, pit, thresholds.chosen, memo)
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
        packed = np.empty((N_THRESHOLDS, len(settings.alpha), len(settings.steps)))
        out, ends, offset = Thresholds(*packed), packed[:3], np.empty(packed.shape[1:])
        out.low[:], out.nominal[:], out.high[:], offset[:] = allowed[:4]
        if settings.own_method:
            _check_admissible(settings.method, ends + offset)

        # Layer two: the values in those sets that minimise E[J].
        out.chosen[:] = allowed.nominal
        scenarios = self.joint.estimate(origin, window) if origin and self.joint else None
        if scenarios and settings.objective and (unit := self._units(forecast, scale)) is not None:
            out.chosen[:] = choose(
                settings.objective, scenarios, ends, offset, settings.alpha, unit
            )

        out.level[:] = window.level(out.chosen)
        finish(out, offset, window.size, window.largest)
        self.forecasts.push(np.array([*forecast.T, *correction.T, scale]))
        self.thresholds.push(packed.reshape(-1, len(settings.steps)))
        if allowed.memo is not None:
            memo = np.ascontiguousarray(allowed.memo, dtype=float)
            self.memo_shape = memo.shape
            self.memos.push(memo.reshape(-1, len(settings.steps)))
        return Record(forecast, correction, scale, out)

    def run(
        self, y: Array, forecasts: Array, scale: Array, revised: Array | None = None
    ) -> Iterator[tuple[Record, Record]]:
        """Take T steps, and yield for each the sets that were judged and those issued."""
        for t in range(len(y)):
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                due = self.observe(y[t], None if revised is None else revised[t])
                issued = self.issue(forecasts[t], scale[t])
            yield due, issued

    def copy(self) -> "Loop":
        """Much cheaper than `deepcopy`."""
        loop = Loop(self.settings, self.dimensions)
        loop.restore(self.export())
        return loop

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


def _scenario_model(settings: Settings, dimensions: int) -> PitScenarios | None:
    if settings.objective is None:
        return None
    archive = Archive(settings.horizon, settings.window, settings.n_neighbors, settings.kernel)
    if settings.context is None:
        return AutoScenarios(settings.steps, archive, dimensions, settings.sp)
    return PitScenarios(settings.steps, archive, settings.context, settings.score.vector)
