"""Training rows: the features of generated forecasts, beside their errors in units."""

from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...common.arrays import Array
from ...common.batch import Cutoffs, Outcomes
from ...common.stretch import Due, stretch_of
from ..features import describe_stretch
from ..motion import as_speed, length
from ..network import LARGEST_ERROR
from ..profiles import Profiles
from .forecasters import FORECASTERS, Task, flawed, informed
from .series import KINDS, Draws, growth, signal
from .tracks import extrapolated, tracks

Option = TypeVar("Option")
SEASONS = (1, 1, 1, 1, 4, 4, 5, 7, 7, 7, 12, 12, 12, 24, 24, 24, 48, 52, 168)
ECONOMIC = {1: 0.15, 4: 0.6, 12: 0.25}  # by season, the further chance of `growth`
HORIZONS = (1, 2, 3, 4, 6, 8, 12, 14, 24, 28)
# Some panels have many rows a day, and one cutoff a day with a long horizon.
DAILY_SHARE, ROWS_PER_DAY, LONG_HORIZONS = 0.07, (24, 24, 48, 96), (36, 48, 72, 120, 168)
TRACK_SHARE = 0.7  # of the panels of vectors
SERIES, CUTOFFS, STEPS = 24, 12, 3  # of one panel, and what is sampled of each of its series


def panel_rows(seed: int, number: int) -> tuple[Array, Array]:
    """Generate one panel with its forecasts, and return features (n, N_FEATURES) and errors."""
    rng = np.random.default_rng([seed, number])
    task = _task(rng)
    y, made = _series_and_forecasts(task)
    truth = y[:, task.targets]

    # Some values are missing, and some series come with little history or none.
    y = np.where(task.draw.events(0.02, 0.3) * task.draw.sometimes(0.06), np.nan, y)
    history = np.where(task.draw.sometimes(0.15), task.draw.between(1, 30) - 2, np.inf)
    y[task.draw.time < task.cutoffs[0] - history] = np.nan
    return _walk(y, made, made, truth - made, task)


def vector_rows(seed: int, number: int) -> tuple[Array, Array]:
    """The same for a panel of vectors, as `motion.py` shows them to the distribution."""
    rng = np.random.default_rng([seed, number])
    y, made, task, track = (_tracks if rng.random() < TRACK_SHARE else _stacked_series)(rng)
    starts = np.flatnonzero(np.diff(track, prepend=-1))
    velocity = np.diff(y, axis=1, prepend=np.nan)
    velocity[:, starts] = np.nan
    speed, error = length(velocity), length(y[:, task.targets] - made)
    error[:, track[task.targets] != track[task.cutoffs, None]] = np.nan
    made = as_speed(made, y[:, task.cutoffs], velocity[:, task.cutoffs])
    return _walk(speed, made, speed[:, task.targets], error, task, starts)


def _tracks(rng: np.random.Generator) -> tuple[Array, Array, Task, Array]:
    """Places (n, T, 2), their forecasts, and the number of each row's track."""
    horizon, rows = (
        int(rng.choice(HORIZONS[:-2])),
        int(np.exp(rng.uniform(np.log(30), np.log(900)))),
    )
    task = Task(Draws(rng, SERIES, rows + horizon, 1), np.arange(10, rows), horizon)
    track = np.cumsum(rng.random(rows + horizon) < 1 / rng.choice([25, 50, 100, 1000]))
    places = tracks(task.draw, track)
    y, made = (np.stack([z.real, z.imag], axis=-1) for z in (places, extrapolated(places, task)))
    return y, made, task, track


def _stacked_series(rng: np.random.Generator) -> tuple[Array, Array, Task, Array]:
    """As `_tracks`, for vectors that are two to six series side by side."""
    task, d = _task(rng), int(rng.choice([2, 2, 3, 6]))
    y, made = _series_and_forecasts(task)
    scale = task.draw.between(0.5, 2) / (np.abs(np.diff(y)).mean(axis=1, keepdims=True) + 1e-9)
    parts = (np.arange(SERIES)[:, None] + np.arange(d)) % SERIES
    y, made = (np.moveaxis(each[parts], 1, -1) for each in (y * scale, made * scale[..., None]))
    return y, made, task, np.zeros(y.shape[1], np.int64)


def _series_and_forecasts(task: Task) -> tuple[Array, Array]:
    rng = task.draw.rng
    kind = growth if rng.random() < ECONOMIC.get(task.draw.sp, 0) else _pick(KINDS, rng)
    y = kind(task.draw)
    y = y + task.draw.sometimes(0.03, 5, 300) * y.std(axis=1)[:, None] * (
        task.draw.events(0.002, 0.02) * rng.choice([-1, 1], y.shape)
    )
    made = _pick(FORECASTERS, rng)(y, task)
    if rng.random() < 0.3:
        y, made = informed(y, made, task, signal(task.draw))
    return y, flawed(y, made, task)


def _pick(chances: dict[Option, float], rng: np.random.Generator) -> Option:
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def _task(rng: np.random.Generator) -> Task:
    """A season, a horizon and a schedule of cutoffs: at every row, or far apart."""
    sp, horizon = int(rng.choice(SEASONS)), int(rng.choice(HORIZONS))
    stride = int(rng.choice([1, 1, 1, horizon, horizon, min(sp, 24)]))
    most = 900 if stride == 1 else 40
    if rng.random() < DAILY_SHARE:
        stride, horizon = int(rng.choice(ROWS_PER_DAY)), int(rng.choice(LONG_HORIZONS))
        sp, most = int(rng.choice([1, stride, stride])), 6000 // stride
    count = int(np.exp(rng.uniform(np.log(3), np.log(most))))
    first = sp + 2 + int(np.exp(rng.uniform(np.log(3), np.log(max(300, 4 * sp)))))
    cutoffs = first + stride * np.arange(count)
    return Task(Draws(rng, SERIES, int(cutoffs[-1]) + horizon + 1, sp), cutoffs, horizon)


def _walk(
    y: Array, made: Array, aimed: Array, error: Array, task: Task, starts: Array | None = None
) -> tuple[Array, Array]:
    """Go through the dates as the engine does, and describe a sample of the forecasts `made`.

    Each `error` is compared with `aimed`. For vectors, `starts` are the dates of new tracks.
    """
    rng, profiles = task.draw.rng, Profiles(task.horizon, task.draw.sp, len(y), starts is not None)
    date, series = np.nonzero(~np.isnan(y.T))
    outcomes = Outcomes(series.copy(), date.copy(), y[series, date, None])

    cell = np.nonzero(~np.isnan(error + y[:, task.targets]))
    cell = tuple(index[task.targets[cell[1:]].argsort(kind="stable")] for index in cell)
    where, forecast = (cell[0], task.targets[cell[1:]], cell[2], cell[1]), aimed[cell][:, None]
    due = Due(*where, forecast, forecast + error[cell][:, None], np.arange(len(forecast)))

    cutoff = np.sort(rng.permutation(len(task.cutoffs))[:CUTOFFS]).repeat(len(y))
    series = np.resize(np.arange(len(y)), len(cutoff))
    cutoffs = Cutoffs(series, task.cutoffs[cutoff], made[series, cutoff, :, None], cutoff)

    end, parts = cutoffs.position[-1] + 1, []
    if starts is None:  # now and then a series' values have nothing to do with those before
        starts = np.array([0, rng.choice(task.cutoffs) - 1 if rng.random() < 0.05 else 0])
    for first, stop in pairwise([*starts[starts < end], end]):
        profiles.forget_values()
        a, b, c = (slice(*e.position.searchsorted([first, stop])) for e in (outcomes, due, cutoffs))
        stretch = stretch_of(outcomes.take(a), due.take(b), cutoffs.take(c), cutoff)
        parts.append(describe_stretch(profiles, stretch)[:2])
    features, unit = (np.concatenate(part)[:, 0] for part in zip(*parts, strict=True))
    ratio = error[series, cutoff] / np.where(unit > 0, unit, np.nan)
    kept = np.isfinite(ratio) & (rng.random(ratio.shape) < STEPS / task.horizon)
    return features[kept], ratio[kept].clip(-LARGEST_ERROR, LARGEST_ERROR).astype(np.float32)
