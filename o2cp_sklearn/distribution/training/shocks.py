"""Shocks that end: closures, outages, surges, rough spells, and a model that breaks for a while."""

import numpy as np

from ...common.arrays import Array
from .forecasters import Task


def spells(task: Task, chance: float) -> Array:
    """How deep (n, T) each series is in a shock, from 0 to 1. Some fade out, or come again."""
    draw = task.draw
    depth, longest = np.zeros(draw.shape), min(max(12, draw.sp), 60) if draw.sp < 24 else 200
    for again in (1, 0.2):
        length = draw.between(1, longest)
        start = draw.rng.uniform(task.cutoffs[0] - 2 * length, task.cutoffs[-1]).round()
        since_end = np.maximum(draw.time - start - length, 0)
        fading = np.exp(-since_end / (draw.sometimes(0.4, 0.1, 0.7) * length + 1e-9))
        depth = np.maximum(depth, draw.sometimes(again) * (draw.time >= start) * fading)
    return depth * draw.sometimes(chance)


def shocked(y: Array, depth: Array, task: Task) -> Array:
    """Return the values with spells of one of four kinds in each series."""
    draw = task.draw
    usual = np.abs(np.diff(y)).mean(axis=1, keepdims=True)
    closed = y * (1 - depth * (1 - draw.sometimes(0.6, 0.03, 0.7)))
    last_read = np.maximum.accumulate(np.where(depth < 1, draw.time, 0), axis=1)
    stuck = np.take_along_axis(y, last_read, axis=1)
    surge = y + depth * usual * draw.between(4, 100)
    noise = depth * usual * draw.between(3, 100) * draw.shocks()
    rough = np.where(y.min(axis=1, keepdims=True) >= 0, np.abs(y + noise), y + noise)
    kind = draw.rng.choice(4, (draw.n, 1), p=[0.45, 0.2, 0.15, 0.2])
    return np.choose(kind, [closed, stuck, surge, rough])


def broken(made: Array, y: Array, task: Task) -> Array:
    """Return forecasts that are far off, or zero, at some cutoffs in a row."""
    draw = task.draw
    first = draw.rng.integers(len(task.cutoffs), size=(draw.n, 1))
    since = np.arange(len(task.cutoffs)) - first
    during = ((since >= 0) & (since < draw.between(1, 15)))[..., None]
    usual = np.abs(np.diff(y)).mean(axis=1, keepdims=True)
    off = (usual * draw.between(5, 1e5) * draw.rng.choice([-1, 1, 1], (draw.n, 1)))[..., None]
    return np.where(during, (made + off) * draw.sometimes(0.8)[..., None], made)


def calmed(y: Array, made: Array, task: Task) -> Array:
    """Return forecasts whose errors were far larger up to some cutoff, as under an older model."""
    draw = task.draw
    before = task.cutoffs < draw.rng.choice(task.cutoffs, (draw.n, 1))
    usual = np.abs(y[:, task.targets] - made).mean(axis=(1, 2))[:, None]
    more = usual * draw.between(3, 1000) * draw.shocks()
    return made + before[..., None] * more[:, task.targets]
