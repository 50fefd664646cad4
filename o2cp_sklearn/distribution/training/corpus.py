"""Training rows: the features of generated forecasts, beside their errors in units."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from ...common.arrays import Array
from ...common.batch import Cutoffs, Outcomes
from ...common.stretch import Due, stretch_of
from ..features import describe_stretch
from ..motion import as_speed, length
from ..network import LARGEST_ERROR
from ..profiles import Profiles
from .business import business
from .forecasters import BUSINESS_FORECASTERS, FORECASTERS, Task, flawed, in_a_wave, informed
from .own_quantiles import own_quantiles, with_fitted_rows, with_hard_dates
from .series import KINDS, Draws, known_mean, restless
from .shocks import broken, calmed, shocked, spells
from .tracks import extrapolated, tracks

Option = TypeVar("Option")
SEASONS = (1, 1, 1, 1, 4, 4, 5, 7, 7, 7, 12, 12, 12, 24, 24, 24, 48, 52, 168)
# Of all panels, and then by season: the share, the horizons, and the most rows of history.
BUSINESS_SHARE = 0.35
FREQUENCIES = {
    12: (0.5, (3, 6, 12, 12, 18, 24), 300),
    4: (0.27, (2, 4, 8, 8), 120),
    1: (0.23, (2, 4, 6, 6), 50),
}
HORIZONS = (1, 2, 3, 4, 6, 8, 12, 14, 24, 28)
# Some panels have many rows a day, and one cutoff a day with a long horizon.
DAILY_SHARE, ROWS_PER_DAY, LONG_HORIZONS = 0.07, (24, 24, 48, 96), (36, 48, 72, 120, 168)
SHOCKED_SHARE, BROKEN_SHARE, CALMED_SHARE = 0.15, 0.05, 0.05  # of the series
STARTS_KEPT = 0.1
HARD_DATES_SHARE = 0.25  # of the panels whose model gives quantiles
TEXTBOOK_SHARE, WAVE_SHARE, OWN_SHARE = 0.15, 0.08, 0.3  # of the panels
TRACK_SHARE = 0.7  # of the panels of vectors
SERIES, CUTOFFS, STEPS = 24, 12, 3  # of one panel, and what is sampled of each of its series

Forecaster = Callable[[Array, Task], Array]
Knowledge = Callable[[Array, Array, Task], tuple[Array, Array]]


class Panel(NamedTuple):
    task: Task
    y: Array  # (n, T)
    made: Array  # (n, cutoffs, H)
    own: Array  # (n, cutoffs, H, 3) the model's 5%, 50% and 95% quantiles of its error, or NaN
    taught: Array  # (n, cutoffs, H) whether the error may become a training row


def panel_rows(seed: int, number: int) -> tuple[Array, Array]:
    """Generate one panel with its forecasts, and return features (n, N_FEATURES) and errors."""
    rng = np.random.default_rng([seed, number])
    task, y, made, own, taught = (_business if rng.random() < BUSINESS_SHARE else _any_series)(rng)
    truth = y[:, task.targets]

    # Some values are missing, and some series come with little history or none.
    y = np.where(task.draw.events(0.02, 0.3) * task.draw.sometimes(0.06), np.nan, y)
    history = np.where(task.draw.sometimes(0.15), task.draw.between(1, 30) - 2, np.inf)
    y[task.draw.time < task.cutoffs[0] - history] = np.nan
    return _walk(y, made, made, truth - made, task, own, taught)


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
    return _walk(
        speed,
        made,
        speed[:, task.targets],
        error,
        task,
        np.full((*made.shape, 3), np.nan),
        np.ones(made.shape, bool),
        starts,
    )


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
    task, y, made, _, _ = _any_series(rng)
    d = int(rng.choice([2, 2, 3, 6]))
    scale = task.draw.between(0.5, 2) / (np.abs(np.diff(y)).mean(axis=1, keepdims=True) + 1e-9)
    parts = (np.arange(SERIES)[:, None] + np.arange(d)) % SERIES
    y, made = (np.moveaxis(each[parts], 1, -1) for each in (y * scale, made * scale[..., None]))
    return y, made, task, np.zeros(y.shape[1], np.int64)


def _any_series(rng: np.random.Generator) -> Panel:
    task = _task(rng)
    if rng.random() < TEXTBOOK_SHARE:
        mean, noise = known_mean(task.draw)
        return _with_forecasts(mean + noise, lambda _, task: mean[:, task.targets], task, None)
    if rng.random() < WAVE_SHARE:
        return _with_forecasts(restless(task.draw), _pick(FORECASTERS, rng), task, in_a_wave)
    y = _pick(KINDS, rng)(task.draw)
    spikes = task.draw.events(0.002, 0.02) * rng.choice([-1, 1], y.shape)
    y = y + task.draw.sometimes(0.03, 5, 300) * y.std(axis=1)[:, None] * spikes
    return _with_forecasts(
        y, _pick(FORECASTERS, rng), task, informed if rng.random() < 0.3 else None
    )


def _business(rng: np.random.Generator) -> Panel:
    """Business series are short, and have few forecasts on record."""
    sp = _pick({sp: share for sp, (share, _, _) in FREQUENCIES.items()}, rng)
    _, horizons, longest = FREQUENCIES[sp]
    horizon = int(rng.choice(horizons))
    stride = int(rng.choice([1, 1, horizon // 2, horizon // 2, horizon]))
    first = int(np.exp(rng.uniform(np.log(sp + 5), np.log(longest))))
    count = int(np.exp(rng.uniform(np.log(3), np.log(max(longest / 2 / stride, 6)))))
    cutoffs = first + stride * np.arange(count)
    task = Task(Draws(rng, SERIES, int(cutoffs[-1]) + horizon + 1, sp), cutoffs, horizon)
    forecaster, knowledge = (
        _pick(BUSINESS_FORECASTERS, rng),
        informed if rng.random() < 0.05 else None,
    )
    return _with_forecasts(business(task.draw), forecaster, task, knowledge)


def _with_forecasts(
    y: Array, forecaster: Forecaster, task: Task, knowledge: Knowledge | None
) -> Panel:
    """Put the values through shocks, and forecast them with all the faults of real models."""
    draw, rng = task.draw, task.draw.rng
    # A model that knows more is likelier to give quantiles.
    gives_quantiles = rng.random() < OWN_SHARE * (2 if knowledge else 1) and len(task.cutoffs) < 400
    longer = with_fitted_rows(task) if gives_quantiles else task

    # Most models are misled by a shock for a while. Others were fitted without it.
    depth = spells(task, SHOCKED_SHARE)
    ordinary, y = y, shocked(y, depth, task)
    made = forecaster(y if rng.random() < 0.7 else ordinary, longer)
    if knowledge:
        y, made = knowledge(y, made, longer)
    own = own_quantiles(y, made, longer) if gives_quantiles else np.full((*made.shape, 3), np.nan)
    if gives_quantiles and rng.random() < HARD_DATES_SHARE:
        y, own = with_hard_dates(y, made, own, longer)
    made, own = (each[:, -len(task.cutoffs) :] for each in (made, own))

    made = np.where(draw.sometimes(BROKEN_SHARE)[..., None], broken(made, y, task), made)
    made = np.where(draw.sometimes(CALMED_SHARE)[..., None], calmed(y, made, task), made)

    # The corpus has far more shocks than the world, to show what follows them. If each start were
    # kept too, all intervals would be widened for the next.
    starts = np.diff(depth, prepend=0) > 0
    so_far = starts.cumsum(axis=1)
    unforeseen = so_far[:, task.targets] > so_far[:, task.cutoffs, None]
    taught = ~unforeseen | (draw.sometimes(STARTS_KEPT) > 0)[..., None]
    return Panel(task, y, flawed(y, made, task) if rng.random() < 0.7 else made, own, taught)


def _pick(chances: dict[Option, float], rng: np.random.Generator) -> Option:
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def _task(rng: np.random.Generator) -> Task:
    """A season, a horizon and a schedule of cutoffs: at every row, or far apart."""
    sp, horizon = int(rng.choice(SEASONS)), int(rng.choice(HORIZONS))
    stride = int(rng.choice([1, 1, 1, -(-horizon // 2), horizon, min(sp, 24)]))
    most = 900 if stride == 1 else 40
    if rng.random() < DAILY_SHARE:
        stride, horizon = int(rng.choice(ROWS_PER_DAY)), int(rng.choice(LONG_HORIZONS))
        sp, most = int(rng.choice([1, stride, stride])), 6000 // stride
    count = int(np.exp(rng.uniform(np.log(3), np.log(most))))
    first = sp + 2 + int(np.exp(rng.uniform(np.log(3), np.log(max(300, 4 * sp)))))
    cutoffs = first + stride * np.arange(count)
    return Task(Draws(rng, SERIES, int(cutoffs[-1]) + horizon + 1, sp), cutoffs, horizon)


def _walk(
    y: Array,
    made: Array,
    aimed: Array,
    error: Array,
    task: Task,
    own: Array,
    taught: Array,
    starts: Array | None = None,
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

    own_width, own = (own[..., 2] - own[..., 0])[cell], own[series, cutoff]
    end, parts = cutoffs.position[-1] + 1, []
    if starts is None:  # now and then a series' values have nothing to do with those before
        starts = np.array([0, rng.choice(task.cutoffs) - 1 if rng.random() < 0.05 else 0])
    for first, stop in pairwise([*starts[starts < end], end]):
        profiles.forget_values()
        a, b, c = (slice(*e.position.searchsorted([first, stop])) for e in (outcomes, due, cutoffs))
        stretch = stretch_of(outcomes.take(a), due.take(b), cutoffs.take(c), cutoff)
        parts.append(describe_stretch(profiles, stretch, own[c], own_width[b])[:2])
    features, unit = (np.concatenate(part)[:, 0] for part in zip(*parts, strict=True))
    ratio = error[series, cutoff] / np.where(unit > 1e-100, unit, np.nan)
    kept = np.isfinite(ratio) & (rng.random(ratio.shape) < STEPS / task.horizon)
    kept &= taught[series, cutoff]
    return features[kept], ratio[kept].clip(-LARGEST_ERROR, LARGEST_ERROR).astype(np.float32)
