"""The paper's Algorithm 1, for one time step."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from ..buffers.ceiling import Ceiling
from ..buffers.delay import LATE_ROWS, DelayLine
from ..buffers.diary import Diary
from ..buffers.history import History
from ..buffers.stateful import Stateful
from ..buffers.window import ScoreWindow
from ..common.arrays import Array, all_finite
from ..methods import Feedback
from ..scenarios.blended import AutoScenarios, ForecastScenarios
from ..scenarios.context import forecast_context
from ..scenarios.early import EarlyGuess
from ..scenarios.local import PitScenarios
from ..scenarios.neighbours import Archive
from ..solver.layer import choose
from .recenter import Recentring
from .record import N_THRESHOLDS, Record, Thresholds, check_admissible, finish
from .settings import Settings


class Loop(Stateful):
    """All that O2CP has learned of one series. Call `observe`, then `issue`, at each step."""

    saved = (
        "state",
        "rng",
        "window",
        "ceiling",
        "history",
        "forecasts",
        "thresholds",
        "memos",
        "joint",
        "early",
        "recentring",
        "memo_shape",
        "started",
        "now",
        "diary",
        "overdue",
    )

    def __init__(self, settings: Settings, dimensions: int) -> None:
        settings.check_size(dimensions)
        self.settings, self.dimensions = settings, dimensions
        horizon, steps = settings.horizon, settings.steps
        self.state = settings.start_method()
        self.rng = np.random.default_rng(settings.seed)
        self.window = ScoreWindow(len(steps), settings.window)
        self.ceiling = Ceiling(len(steps))
        self.history = History(dimensions, settings.sp)
        self.forecasts = DelayLine(steps[:horizon], 2 * dimensions + 1)
        self.thresholds = DelayLine(steps, N_THRESHOLDS * len(settings.alpha))
        self.memos, self.memo_shape = DelayLine(steps), (0, len(steps))
        self.joint = _scenario_model(settings, dimensions)
        self.early = None
        if settings.guesses_early():
            self.early = EarlyGuess(steps, settings.alpha, settings.score.tails)
        self.recentring = (
            Recentring(horizon, dimensions, settings.sp) if settings.recenter else None
        )
        self.started = False  # whether a forecast has come
        self.now, self.diary = 0, Diary(horizon, dimensions, settings.window)
        self.overdue: dict[int, dict[str, Any]] = {}  # what came due with no outcome, by date

    def observe(self, y: Array, revised: Array | None = None) -> Record:
        """Judge the sets that aimed at `y` (d,), learn from them, and return them.

        `revised` (H, d) replaces their forecasts, for those that had to wait for exogenous data.
        """
        self.now += 1
        due: dict[str, Any] = {
            "forecasts": self.forecasts.pop(),
            "thresholds": self.thresholds.pop(),
            "memo": self.memos.pop().reshape(self.memo_shape),
            "joint": self.joint and self.joint.pop(),
            "recentring": self.recentring and self.recentring.pending.pop(),
        }
        self.overdue.pop(self.now - LATE_ROWS - 1, None)
        if not all_finite(y) and not np.isnan(due["forecasts"][0]).all():
            self.overdue[self.now] = due
        if not self.started:  # so that rows before the first forecast change no number
            self.history.clear()
        self.history.observe(y)
        record, score, pit = self._judge(due, y, revised, 0)
        if self.joint:
            self.joint.observe(self.now, score, pit, self.window)
        return record

    def observe_late(self, age: int, y: Array, revised: Array | None = None) -> Record | None:
        """Do the same for an outcome of `age` rows ago, if its sets still wait for it."""
        self.history.observe_late(age, y)
        if (due := self.overdue.pop(self.now - age, None)) is None:
            return None
        record, score, pit = self._judge(due, y, revised, age)
        if self.joint:
            self.joint.observe_late(self.now - age, age, score, pit, self.window)
        return record

    def gives_up(self) -> bool:
        """Whether the next row ends the wait for a late outcome."""
        return self.now - LATE_ROWS in self.overdue

    def issue(self, forecast: Array, scale: Array) -> Record:
        """Put sets around `forecast` (H, d), in units of `scale` (H,)."""
        settings, window = self.settings, self.window
        correction = np.zeros(forecast.shape)
        packed = np.empty((N_THRESHOLDS, len(settings.alpha), len(settings.steps)))
        if (origin := self.history.origin(forecast)) is None:
            if self.started:  # a method's draws go by the row, whichever forecasts are missing
                settings.method.admissible_set(self.state, window, settings.radius, self.rng)
            self.forecasts.push(np.array([*forecast.T, *correction.T, scale]))
            return Record(forecast, correction, scale, Thresholds(*np.full_like(packed, np.nan)))
        self.started = True
        if self.recentring:
            correction = self.recentring.correction(origin)

        # Layer one: an admissible set for each level and step.
        allowed = settings.method.admissible_set(self.state, window, settings.radius, self.rng)
        out, ends, offset = Thresholds(*packed), packed[:3], np.empty(packed.shape[1:])
        out.low[:], out.nominal[:], out.high[:], offset[:] = allowed[:4]
        if settings.own_method:
            check_admissible(settings.method, ends + offset)

        # Layer two: the values in those sets that minimise E[J].
        out.chosen[:] = allowed.nominal
        scenarios = self.joint.estimate(origin, window) if self.joint else None
        correct_by: Array | float = 0.0
        if scenarios and settings.objective and (unit := self._units(forecast, scale)) is not None:
            problem = scenarios, ends, offset, settings.alpha, unit
            out.chosen[:] = choose(settings.objective, *problem, allowed.correction)
            correct_by = 0.0 if allowed.correction is None else allowed.correction
        if self.early and self.early.active():
            lean = self._lean_on_guess(self.early, out, origin.forecast[:, 0])
            offset, correct_by = offset + lean, correct_by - lean

        out.level[:] = window.level(out.chosen - correct_by)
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

    def restore(self, state: dict[str, Any]) -> None:
        if type(joint := self.joint) is ForecastScenarios and "share" not in state["joint"]:
            # Format 1 stored PITs for this context, so such a model goes on with those.
            steps = self.settings.steps
            self.joint = PitScenarios(steps, joint.archive, joint.context, joint.vector)
        super().restore(state)

    def checkpoint(self) -> dict[str, Any]:
        """Return what `rewind` needs to undo the next `issue`, so that another can replace it."""
        parts = self.joint.touched_by_estimate() if self.joint else []
        return {"rng": self.rng.bit_generator.state, "parts": [part.export() for part in parts]}

    def rewind(self, checkpoint: dict[str, Any]) -> None:
        self.rng.bit_generator.state = checkpoint["rng"]
        parts = self.joint.touched_by_estimate() if self.joint else []
        for part, state in zip(parts, deepcopy(checkpoint["parts"]), strict=True):
            part.restore(state)

    def new_sequence(self) -> None:
        self.overdue = {}
        for line in (self.forecasts, self.thresholds, self.memos, self.history):
            line.clear()
        for part in (self.joint, self.recentring):
            if part:
                part.new_sequence()

    def _judge(
        self, due: dict[str, Any], y: Array, revised: Array | None, age: int
    ) -> tuple[Record, Array, Array]:
        """Give feedback on the sets in `due`. Returns them, with their scores and PITs."""
        settings, d, packed = self.settings, self.dimensions, due["forecasts"].T
        thresholds = Thresholds(*due["thresholds"].reshape(N_THRESHOLDS, len(settings.alpha), -1))
        forecast = packed[:, :d]
        if revised is not None:
            forecast = np.where(np.isnan(revised), forecast, revised)
        record = Record(forecast, packed[:, d:-1], packed[:, -1], thresholds)
        center = np.add(forecast, record.correction, order="C")

        phase = (self.history.phase - age) % settings.sp
        if age < settings.window:
            self.diary.write(self.now - age, y - center)

        score, reach = settings.score(y - center), thresholds.issued
        if settings.score.scaled:
            score, reach = score / record.scale, reach * record.scale
        # A spike is judged as it is, but learned from as if it were merely large.
        wild, score = score, self.ceiling.tame(score)
        pit = self.window.add(score)
        judged = np.isfinite(score + thresholds.level[0])
        if np.count_nonzero(judged):
            miss = settings.score.misses(y, center, reach, settings.support)
            feedback = Feedback(judged, miss, score, pit, thresholds.chosen, due["memo"])
            settings.method.update(self.state, feedback, self.window)

        if self.early:
            self.early.add(score, forecast[:, 0])
        if self.joint:
            self.joint.learn(due["joint"], score, phase)
        if self.recentring:
            error = np.where((wild == score)[: len(center), None], y - forecast, np.nan)
            self.recentring.learn(due["recentring"], error, phase)
        return record, score, pit

    def _lean_on_guess(self, early: EarlyGuess, out: Thresholds, forecast: Array) -> Array:
        """Return what to add to the offset. It soon ends, so no long-run rate changes."""
        level = None if self.settings.score.scaled else forecast
        lean = np.nan_to_num(early.blend(out.chosen, self.window, level) - out.chosen)
        lean *= self.settings.radius
        out.nominal[:] -= lean  # it is layer two's doing
        np.minimum(out.low, out.nominal, out=out.low)
        np.maximum(out.high, out.nominal, out=out.high)
        return lean

    def _units(self, forecast: Array, scale: Array) -> Array | None:
        """Return `scale`, with NaN at the steps that get no finite set; None if all do."""
        size = self.window.size
        if np.count_nonzero(size) == len(size) and all_finite(forecast) and all_finite(scale):
            return scale
        active = (size[: len(scale)] > 0) & ~np.isnan(forecast.sum(axis=1) + scale)
        return np.where(active, scale, np.nan) if active.any() else None


def _scenario_model(settings: Settings, dimensions: int) -> PitScenarios | None:
    if settings.objective is None:
        return None
    archive = Archive(settings.horizon, settings.window, settings.n_neighbors, settings.kernel)
    if settings.context is None:
        return AutoScenarios(settings.steps, archive, dimensions, settings.sp)
    if settings.context is forecast_context:
        return ForecastScenarios(settings.steps, archive, settings.score.vector)
    return PitScenarios(settings.steps, archive, settings.context, settings.score.vector)
