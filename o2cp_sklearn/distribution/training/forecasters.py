"""Forecasters of generated series, from careless to well informed.

Each takes y (n, T) and returns forecasts (n, cutoffs, H).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from ...common.arrays import Array
from .series import Draws, signal


class Task(NamedTuple):
    draw: Draws
    cutoffs: Array
    horizon: int

    @property
    def targets(self) -> Array:
        return self.cutoffs[:, None] + np.arange(1, self.horizon + 1)


def last_season(y: Array, task: Task) -> Array:
    sp, steps = task.draw.sp, np.arange(1, task.horizon + 1)
    return y[:, np.maximum(task.targets - sp * -(-steps // sp), 0)]


def last_value(y: Array, task: Task) -> Array:
    return y[:, task.cutoffs, None].repeat(task.horizon, axis=2)


def recent_mean(y: Array, task: Task) -> Array:
    first = np.maximum(task.cutoffs + 1 - task.draw.rng.choice([4, 12, 40, 10_000]), 0)
    sums = np.pad(y.cumsum(axis=1), ((0, 0), (1, 0)))
    mean = (sums[:, task.cutoffs + 1] - sums[:, first]) / (task.cutoffs + 1 - first)
    return mean[..., None].repeat(task.horizon, axis=2)


def smoothing(y: Array, task: Task) -> Array:
    """Holt-Winters at random rates, on the values or their logarithms."""
    draw, logs = task.draw, y.min() > 0 and task.draw.rng.random() < 0.4
    y, sp = np.log(y) if logs else y, draw.sp if draw.rng.random() < 0.85 else 1
    rates = draw.between(0.05, 1), draw.sometimes(0.6, 0.01, 0.3), draw.between(0.05, 0.3)
    level_rate, trend_rate, season_rate = (rate[:, 0] for rate in rates)
    damping = draw.rng.choice([0.85, 0.95, 1])
    level, trend = y[:, :sp].mean(axis=1), np.zeros(len(y))
    season, reach = y[:, :sp] - level[:, None], np.cumsum(damping ** np.arange(1, task.horizon + 1))
    season *= draw.rng.choice([0.5, 1])
    made = np.full((len(y), *task.targets.shape), np.nan)
    place = {cutoff: i for i, cutoff in enumerate(task.cutoffs.tolist())}
    for t in range(sp, task.cutoffs[-1] + 1):
        error = y[:, t] - level - damping * trend - season[:, t % sp]
        level = level + damping * trend + level_rate * error
        trend = damping * trend + level_rate * trend_rate * error
        season[:, t % sp] += (
            (sp > 1) * np.maximum(season_rate, sp / (t + sp)) * error * (1 - level_rate)
        )
        if t in place:
            ahead = season[:, task.targets[place[t]] % sp]
            made[:, place[t]] = level[:, None] + trend[:, None] * reach + ahead
    return np.exp(made.clip(-30, 30)) if logs else made


def best_smoothing(y: Array, task: Task) -> Array:
    """The best of a few, chosen on the rows before the first cutoff as a fitted model is."""
    early = np.arange(max(task.cutoffs[0] - task.horizon - 40, 0), task.cutoffs[0] - task.horizon)
    early = early[early >= task.draw.sp]
    longer = task._replace(cutoffs=np.r_[early, task.cutoffs])
    tries = np.array([smoothing(y, longer) for _ in range(5)])
    loss = np.abs(tries - y[:, longer.targets])[:, :, : len(early)].sum(axis=(2, 3))
    return tries[loss.argmin(axis=0), np.arange(len(y)), len(early) :]


def regression(y: Array, task: Task) -> Array:
    """A ridge on lagged changes for each step and series, fitted once before the first cutoff."""
    lags, horizon = min(max(task.draw.sp + 1, 6), 53), task.horizon
    if task.cutoffs[0] < 2 * lags + horizon:
        return best_smoothing(y, task)
    windows = sliding_window_view(y[:, : task.cutoffs[0] + 1], lags + horizon, axis=1)
    windows = windows - windows[..., lags - 1, None]
    moments = windows[..., :lags].swapaxes(1, 2) @ windows
    size = np.trace(moments, axis1=1, axis2=2)[:, None, None] / lags + 1e-12
    ridge = task.draw.between(0.003, 0.1)[..., None] * size * np.eye(lags)
    slopes = np.linalg.solve(moments[..., :lags] + ridge, moments[..., lags:])
    recent = y[:, task.cutoffs[:, None] + np.arange(1 - lags, 1)]
    return recent[..., -1:] + (recent - recent[..., -1:]) @ slopes


def theta(y: Array, task: Task) -> Array:
    """Smoothing with a share of the long-run drift, on values less their mean season so far."""
    draw, sp = task.draw, task.draw.sp
    logs = y.min() > 0 and draw.rng.random() < 0.6
    y, made = np.log(y) if logs else y, np.empty((len(y), *task.targets.shape))
    rates, share = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 0.999]), draw.rng.choice([0, 0.5, 0.5, 1])
    for i, cutoff in enumerate(task.cutoffs):
        time = np.arange(max(cutoff - 10 * max(sp, 4), 0), cutoff + 1)
        drift = (y[:, time[sp:]] - y[:, time[:-sp]]).mean(axis=1, keepdims=True) / sp
        at_phase = time % sp == np.arange(sp)[:, None]
        season = (y[:, time] - drift * time) @ (at_phase.T / at_phase.sum(axis=1))
        rest = y[:, time] - share * drift * time - season[:, time % sp]
        levels = np.array(
            [rest[:, :1] + lfilter([rate], [1, rate - 1], rest - rest[:, :1]) for rate in rates]
        )
        best = np.square(levels[..., :-1] - rest[:, 1:]).sum(axis=2).argmin(axis=0)
        level, ahead = levels[best, np.arange(len(y)), -1:], task.targets[i]
        made[:, i] = level + share * drift * ahead + season[:, ahead % sp]
    return np.exp(made.clip(-30, 30)) if logs else made


FORECASTERS: dict[Callable[[Array, Task], Array], float] = {
    last_season: 0.19,
    last_value: 0.07,
    recent_mean: 0.08,
    smoothing: 0.22,
    best_smoothing: 0.22,
    regression: 0.22,
}
BUSINESS_FORECASTERS: dict[Callable[[Array, Task], Array], float] = {
    last_season: 0.3,
    last_value: 0.03,
    smoothing: 0.1,
    best_smoothing: 0.22,
    theta: 0.27,
    regression: 0.08,
}


def informed(y: Array, made: Array, task: Task) -> tuple[Array, Array]:
    """Add what a model may know in advance, such as weather or offers, to outcome and forecast."""
    draw, driver = task.draw, signal(task.draw)
    driver = (driver - driver.mean(axis=1, keepdims=True)) / driver.std(axis=1, keepdims=True)
    driver = draw.between(0.1, 1) * driver + draw.between(0.03, 1) * draw.shocks()
    known = driver + draw.sometimes(0.5, 0.03, 0.3) * draw.shocks()
    if y.min() >= 0 and draw.rng.random() < 0.5:
        effect = draw.between(0.1, 0.8)
        lift, foreseen = (np.exp((effect * each).clip(-3, 3)) for each in (driver, known))
        return y * lift, made * foreseen[:, task.targets]
    effect = np.abs(np.diff(y)).mean(axis=1, keepdims=True) * draw.between(1, 10)
    effect *= 1 + draw.sometimes(0.3, 1, 500)
    return y + effect * driver, made + (effect * known)[:, task.targets]


def in_a_wave(y: Array, made: Array, task: Task) -> tuple[Array, Array]:
    """Multiply positive values by waves, as of an epidemic, which the model foresees in part.

    It is wrong about their timing and height for weeks on end, and so its bias turns with the wave.
    """
    draw, cutoffs = task.draw, task.cutoffs[:, None]
    period, height = draw.between(25, 80), draw.between(1.5, 5)

    def wave(phase: Array) -> Array:
        return ((1 + np.cos(2 * np.pi * (draw.time / period + phase))) / 2) ** sharpness

    sharpness, phase = draw.between(1, 5), draw.rng.random((draw.n, 1))
    real = height * wave(phase) * np.exp(0.2 * draw.wander(0.02, 0.2))
    expected = height * draw.between(0.5, 1.2) * wave(phase + draw.rng.normal(0, 0.04, phase.shape))
    foreseen = real[:, cutoffs] + expected[:, task.targets] - expected[:, cutoffs]
    return y * np.exp(real), made * np.exp(foreseen)


def flawed(y: Array, made: Array, task: Task) -> Array:
    """Some forecasts are biased, some jitter from cutoff to cutoff, and a few explode."""
    draw, rng = task.draw, task.draw.rng
    usual = np.abs(np.diff(y[:, : task.cutoffs[0] + 2])).mean(axis=1)[:, None, None]
    bias = draw.sometimes(0.06, 0.3, 8) * rng.choice([-1, 1], (draw.n, 1))
    jitter = draw.sometimes(0.08, 0.05, 2)[..., None] * rng.normal(size=made.shape)
    jitter *= rng.random(made.shape) < np.minimum(draw.between(0.05, 10), 1)[..., None]
    explodes = rng.random(made.shape[:2]) < draw.sometimes(0.04, 0.01, 0.1)
    wild = explodes * draw.between(10, 1e4) * rng.normal(size=explodes.shape)
    return made + usual * ((bias + wild)[..., None] + jitter)
