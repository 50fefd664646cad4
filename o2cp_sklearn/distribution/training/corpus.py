"""Training rows: the features of generated forecasts, beside their errors in units."""

from typing import TypeVar

import numpy as np

from ...common.arrays import Array
from ...common.batch import Origins, Outcomes
from ...common.stretch import Due, stretch_of
from ..features import describe_stretch
from ..network import LARGEST_ERROR
from ..profiles import Profiles
from .forecasters import FORECASTERS, Task, flawed, informed
from .series import KINDS, Draws, growth, signal

Option = TypeVar("Option")
SEASONS = (1, 1, 1, 1, 4, 4, 5, 7, 7, 7, 12, 12, 12, 24, 24, 24, 48, 52, 168)
ECONOMIC = {1: 0.15, 4: 0.6, 12: 0.25}  # by season, the further chance of `growth`
HORIZONS = (1, 2, 3, 4, 6, 8, 12, 14, 24, 28)
# Some panels have many rows a day, and one origin a day with a long horizon.
DAILY_SHARE, ROWS_PER_DAY, LONG_HORIZONS = 0.07, (24, 24, 48, 96), (36, 48, 72, 120, 168)
SERIES, ORIGINS, STEPS = 24, 12, 3  # of one panel, and what is sampled of each of its series


def panel_rows(seed: int, number: int) -> tuple[Array, Array]:
    """Generate one panel with its forecasts, and return features (n, N_FEATURES) and errors."""
    rng = np.random.default_rng([seed, number])
    task = _task(rng)
    kind = growth if rng.random() < ECONOMIC.get(task.draw.sp, 0) else _pick(KINDS, rng)
    y = kind(task.draw)
    y = y + task.draw.sometimes(0.03, 5, 300) * y.std(axis=1)[:, None] * (
        task.draw.events(0.002, 0.02) * rng.choice([-1, 1], y.shape)
    )
    made = _pick(FORECASTERS, rng)(y, task)
    if rng.random() < 0.3:
        y, made = informed(y, made, task, signal(task.draw))
    made = flawed(y, made, task)
    truth = y[:, task.targets]

    # Some values are missing, and some series come with little history or none.
    y = np.where(task.draw.events(0.02, 0.3) * task.draw.sometimes(0.06), np.nan, y)
    history = np.where(task.draw.sometimes(0.15), task.draw.between(1, 30) - 2, np.inf)
    y[task.draw.time < task.origins[0] - history] = np.nan
    return _walk(y, made, truth, task)


def _pick(chances: dict[Option, float], rng: np.random.Generator) -> Option:
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def _task(rng: np.random.Generator) -> Task:
    """A season, a horizon and a schedule of origins: at every row, or far apart."""
    sp, horizon = int(rng.choice(SEASONS)), int(rng.choice(HORIZONS))
    stride = int(rng.choice([1, 1, 1, horizon, horizon, min(sp, 24)]))
    most = 900 if stride == 1 else 40
    if rng.random() < DAILY_SHARE:
        stride, horizon = int(rng.choice(ROWS_PER_DAY)), int(rng.choice(LONG_HORIZONS))
        sp, most = int(rng.choice([1, stride, stride])), 6000 // stride
    count = int(np.exp(rng.uniform(np.log(3), np.log(most))))
    first = sp + 2 + int(np.exp(rng.uniform(np.log(3), np.log(max(300, 4 * sp)))))
    origins = first + stride * np.arange(count)
    return Task(Draws(rng, SERIES, int(origins[-1]) + horizon + 1, sp), origins, horizon)


def _walk(y: Array, made: Array, truth: Array, task: Task) -> tuple[Array, Array]:
    """Go through the dates as the engine does, and describe a sample of the forecasts."""
    rng, profiles = task.draw.rng, Profiles(task.horizon, task.draw.sp, len(y))
    date, series = np.nonzero(~np.isnan(y.T))
    outcomes = Outcomes(series.copy(), date.copy(), y[series, date, None])

    cell = np.nonzero(~np.isnan(made + y[:, task.targets]))
    cell = tuple(index[task.targets[cell[1:]].argsort(kind="stable")] for index in cell)
    aimed = cell[0], task.targets[cell[1:]], cell[2], cell[1]
    due = Due(*aimed, made[cell][:, None], truth[cell][:, None], np.arange(len(cell[0])))

    origin = np.sort(rng.permutation(len(task.origins))[:ORIGINS]).repeat(len(y))
    series = np.resize(np.arange(len(y)), len(origin))
    origins = Origins(series, task.origins[origin], made[series, origin, :, None], origin)

    # Now and then a new track starts, whose values have nothing to do with those before.
    cut, parts = rng.choice(task.origins) - 1 if rng.random() < 0.05 else 0, []
    for first, stop in ((0, cut), (cut, origins.position[-1] + 1)):
        profiles.forget_values()
        a, b, c = (slice(*e.position.searchsorted([first, stop])) for e in (outcomes, due, origins))
        stretch = stretch_of(outcomes.take(a), due.take(b), origins.take(c), origin)
        parts.append(describe_stretch(profiles, stretch)[:2])
    features, unit = (np.concatenate(part)[:, 0] for part in zip(*parts, strict=True))
    ratio = (truth - made)[series, origin] / np.where(unit > 0, unit, np.nan)
    kept = np.isfinite(ratio) & (rng.random(ratio.shape) < STEPS / task.horizon)
    return features[kept], ratio[kept].clip(-LARGEST_ERROR, LARGEST_ERROR).astype(np.float32)
