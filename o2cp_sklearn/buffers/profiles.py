"""What each series of a panel has shown so far, as running sizes in its own units."""

import numpy as np

from ..common.arrays import Array, compiled
from .ceiling import tame
from .stateful import Stateful

SLOW, FAST, SEASONAL = 0.02, 0.25, 0.25
NEVER = np.iinfo(np.int64).min // 2  # the position of what has not happened

# Averages per series, per phase of the season, and per step of the horizon.
LAST, LEVEL, ROW, ROW_FAST, SEASON, SEASON_FAST, ERROR, ERROR_FAST, ONE_STEP, STILL = range(10)
PHASE_LAST, PHASE_LEVEL, PHASE_ROW, PHASE_SEASON, PHASE_ERROR = range(5)
STEP_ERROR, STEP_ERROR_FAST, STEP_BIAS, STEP_BIAS_FAST = range(4)

ORDINARY, FLAT, YOUNG, BLANK, CONSTANT = KINDS = range(5)
YOUNG_CHANGES = 4

SIZES = (
    "seasonal change",
    "row change",
    "recent seasonal change",
    "recent row change",
    "error",
    "recent error",
    "recent one-step error",
    "seasonal change at the phase",
    "row change at the phase",
    "error at the phase",
    "error at the step",
    "recent error at the step",
    "forecast",
    "forecast less last value",
    "forecast less level",
    "forecast less last season",
    "forecast less level at the phase",
    "seasonal change at the forecast's level",
    "own spread",
)
N_SHIFTS = 6  # signed: the four gaps above, and the slow and fast bias at the step


class Profiles(Stateful):
    """Exponential averages, each a pair (mean, count). The mean of nothing is NaN."""

    saved = ("overall", "by_phase", "by_step", "ceilings", "latest")

    def __init__(self, horizon: int, sp: int) -> None:
        self.overall = np.zeros((0, 10, 2))
        self.by_phase, self.by_step = np.zeros((0, sp, 5, 2)), np.zeros((0, horizon, 4, 2))
        self.ceilings = np.zeros((0, horizon + 1, 3))  # of each step's errors, then of the values
        self.latest = np.zeros(0, np.int64)  # the position of each series' last value

    def grow(self, count: int) -> None:
        for name in ("overall", "by_phase", "by_step"):
            held = getattr(self, name)
            fresh = np.broadcast_to([np.nan, 0.0], (count, *held.shape[1:]))
            setattr(self, name, np.concatenate([held, fresh]))
        self.ceilings = np.r_[self.ceilings, np.zeros((count, *self.ceilings.shape[1:]))]
        self.latest = np.r_[self.latest, np.full(count, NEVER)]

    def add_values(self, position: int, series: Array, y: Array) -> None:
        """Take the values of one date. A series that has had a later one ignores it."""
        _add_values(self.overall, self.by_phase, self.ceilings, self.latest, position, series, y)

    def add_errors(self, position: int, series: Array, step: Array, error: Array) -> None:
        """Take the errors of the forecasts that aimed at one date. Steps count from 0."""
        totals, plain = np.zeros((len(self.latest), 2)), np.empty(len(error), bool)
        _not_spikes(self.ceilings, series, step, error, plain)
        series, step, error = series[plain], step[plain], error[plain]
        _add_errors(
            self.overall, self.by_phase, self.by_step, position, series, step, error, totals
        )

    def describe(
        self, position: int, series: Array, forecast: Array, spread: Array
    ) -> tuple[Array, Array]:
        """Return the `SIZES` (n, H, p) and the shifts (n, H, N_SHIFTS) of forecasts (n, H)."""
        sp, horizon = self.by_phase.shape[1], forecast.shape[1]
        phases = (position + 1 + np.arange(horizon)) % sp
        own = self.overall[series, :, :1].swapaxes(0, 1)
        phase = np.moveaxis(self.by_phase[series[:, None], phases, :, 0], -1, 0)
        step = np.moveaxis(self.by_step[series, :, :, 0], -1, 0)
        gaps = [
            forecast - known for known in (*own[[LAST, LEVEL]], *phase[[PHASE_LAST, PHASE_LEVEL]])
        ]
        growth = np.nan_to_num(np.minimum(np.abs(forecast / own[LEVEL]), 5), nan=1.0)
        sizes = np.broadcast_arrays(
            *own[[SEASON, ROW, SEASON_FAST, ROW_FAST, ERROR, ERROR_FAST, ONE_STEP]],
            *phase[[PHASE_SEASON, PHASE_ROW, PHASE_ERROR]],
            *step[[STEP_ERROR, STEP_ERROR_FAST]],
            forecast,
            *gaps,
            own[SEASON] * growth,
            spread,
        )
        shifts = np.stack([*gaps, *step[[STEP_BIAS, STEP_BIAS_FAST]]], axis=-1)
        return np.abs(np.stack(sizes, axis=-1)), shifts

    def kinds(self, series: Array) -> Array:
        """Sort series by how their errors are shaped. A flat one mostly repeats its last value."""
        still, changes = self.overall[series, STILL].T
        tests = changes == 0, still == 1, changes < YOUNG_CHANGES, still > 0.5
        return np.select(tests, (BLANK, CONSTANT, YOUNG, FLAT), ORDINARY)

    def changes_seen(self, series: Array) -> Array:
        return self.overall[series, ROW, 1]


@compiled
def _follow(average: Array, value: float, rate: float) -> None:
    if not np.isnan(value):
        average[1] += 1
        if average[1] == 1:
            average[0] = value
        else:
            average[0] += max(rate, 1 / average[1]) * (value - average[0])


@compiled
def _add_values(
    overall: Array,
    by_phase: Array,
    ceilings: Array,
    latest: Array,
    position: int,
    series: Array,
    y: Array,
) -> None:
    for i in range(len(series)):
        if position <= latest[series[i]]:
            continue
        latest[series[i]] = position
        own, phase = overall[series[i]], by_phase[series[i], position % by_phase.shape[1]]
        if tame(ceilings[series[i], -1], own[LEVEL, 0], y[i]) != y[i]:
            continue  # a spike
        row, season = abs(y[i] - own[LAST, 0]), abs(y[i] - phase[PHASE_LAST, 0])
        _follow(own[ROW], row, SLOW)
        _follow(own[STILL], 1 - np.sign(row), SLOW)
        _follow(own[ROW_FAST], row, FAST)
        _follow(phase[PHASE_ROW], row, SEASONAL)
        _follow(own[SEASON], season, SLOW)
        _follow(own[SEASON_FAST], season, FAST)
        _follow(phase[PHASE_SEASON], season, SEASONAL)
        _follow(own[LEVEL], y[i], FAST / 2)
        _follow(phase[PHASE_LEVEL], y[i], SEASONAL)
        own[LAST, 0] = phase[PHASE_LAST, 0] = y[i]


@compiled
def _not_spikes(ceilings: Array, series: Array, step: Array, error: Array, out: Array) -> None:
    for i in range(len(series)):
        out[i] = tame(ceilings[series[i], step[i]], 0.0, error[i]) == error[i]


@compiled
def _add_errors(
    overall: Array,
    by_phase: Array,
    by_step: Array,
    position: int,
    series: Array,
    step: Array,
    error: Array,
    totals: Array,
) -> None:
    for i in range(len(series)):
        own, size = by_step[series[i], step[i]], abs(error[i])
        _follow(own[STEP_ERROR], size, SLOW)
        _follow(own[STEP_ERROR_FAST], size, FAST)
        _follow(own[STEP_BIAS], error[i], SLOW)
        _follow(own[STEP_BIAS_FAST], error[i], FAST)
        if step[i] == 0:
            _follow(overall[series[i], ONE_STEP], size, FAST)
        totals[series[i], 0] += size
        totals[series[i], 1] += 1
    for s in series:
        if totals[s, 1] > 0:
            size, totals[s, 1] = totals[s, 0] / totals[s, 1], 0
            _follow(overall[s, ERROR], size, SLOW)
            _follow(overall[s, ERROR_FAST], size, FAST)
            _follow(by_phase[s, position % by_phase.shape[1], PHASE_ERROR], size, SEASONAL)
