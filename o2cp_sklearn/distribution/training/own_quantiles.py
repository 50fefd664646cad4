"""The quantiles that a generated model gives with its forecasts, from sound to far too narrow."""

import numpy as np
from scipy.special import ndtri

from ...common.arrays import Array
from .forecasters import Task

HIGH = ndtri(0.95)
USELESS_SHARE = 0.04  # of the series
FITTED_ROWS = 24  # a model has seen so many of its own errors before its first cutoff on record


def with_fitted_rows(task: Task) -> Task:
    """Add earlier cutoffs, whose errors stand for the residuals of a fit."""
    first = task.cutoffs[0]
    earlier = np.arange(max(first - task.horizon - FITTED_ROWS, task.draw.sp), first)
    return task._replace(cutoffs=np.r_[earlier, task.cutoffs])


def own_quantiles(y: Array, made: Array, task: Task) -> Array:
    """Return the errors' 5%, 50% and 95% quantiles (n, cutoffs, H, 3), from past ones."""
    draw, rng = task.draw, task.draw.rng
    # Errors are taken to be of one size, or to grow with the forecast.
    power = rng.choice([0, 0.5, 1]) * (y.min() >= 0)
    smallest = 0.01 * np.abs(y).min(axis=1) + 1e-3 * np.abs(y).mean(axis=1) + 1e-12
    scale = (np.abs(made) + smallest[:, None, None]) ** power
    sizes = np.abs(y[:, task.targets] - made) / scale

    age = task.cutoffs[:, None, None] - task.targets  # (cutoffs, cutoffs, H)
    weight = ((age >= 0) * rng.choice([0.93, 0.98, 1]) ** np.maximum(age, 0)).astype(np.float32)
    total = (sizes.transpose(2, 0, 1) @ weight.T).transpose(1, 2, 0)
    with np.errstate(invalid="ignore"):
        size = total / weight.sum(axis=1)
    # A formula for how they grow with the step stands in, always or where none is known yet.
    by_formula = size[..., :1] * np.arange(1, task.horizon + 1) ** rng.uniform(0, 0.6)
    size = np.where(np.isnan(size) | (rng.random() < 0.3), by_formula, size)

    off = rng.normal(-0.15, 0.4) + draw.rng.normal(0, 0.2, (draw.n, 1, 1))
    off = off + rng.uniform(0, 0.2) * rng.normal(size=(*made.shape[:2], 1))
    reach = HIGH * np.sqrt(np.pi / 2) * size * scale * np.exp(off)
    skew = (power > 0) * rng.random() * reach / (reach + np.abs(made) + 1e-12)
    own = np.stack([-reach * (1 - skew), 0 * reach, reach * (1 + skew)], axis=-1)
    # A few are useless: in other units, or with each side at a size of its own.
    by_side = np.exp(rng.normal(0, 2.5, (draw.n, 1, 1, 3)))
    return np.where(draw.sometimes(USELESS_SHARE)[..., None, None], own * by_side, own)


def with_hard_dates(y: Array, made: Array, own: Array, task: Task) -> tuple[Array, Array]:
    """Add noise on dates that the model knows to be hard, such as those of a storm or a launch."""
    draw = task.draw
    usual = np.median(np.abs(y[:, task.targets] - made), axis=(1, 2))[:, None]
    rare = (
        draw.events(0.005, 0.1) * draw.between(2, 300) * np.exp(draw.rng.normal(0, 0.5, draw.shape))
    )
    spread = usual * np.where(draw.sometimes(0.6), rare, np.exp(draw.wander(0.05, 0.9)))
    noisy = y + spread * draw.rng.normal(size=draw.shape)
    noisy = np.where(y.min(axis=1, keepdims=True) >= 0, np.maximum(noisy, 0), noisy)
    reach = HIGH * spread * draw.between(0.6, 1.3)
    return noisy, np.sign(own) * np.hypot(own, reach[:, task.targets, None])
