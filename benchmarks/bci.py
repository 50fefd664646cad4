"""Bellman conformal inference (Yang, Candes and Lei, 2024). It calibrates the first step only."""

import numpy as np

from o2cp_sklearn.common.arrays import Array

from .series import COVERAGE, SPLIT_WINDOW, Bounds, Problem

LEVELS = np.linspace(0.01, 1, 200)
STEPS, BETAS = 3, 100
# The weight has the data's units. These are in widths of the first nominal interval.
FIRST_WEIGHT, STEP_SIZE, LARGEST_WEIGHT = 5.0, 0.8, 500.0


def plan(lengths: Array, chance: Array, weight: float, alpha: float) -> tuple[int, float]:
    """Return the best of `LEVELS` for the first step, by its place, and the plan's cost.

    `lengths` (steps, levels) are those of the nominal intervals, and `chance` that of a miss.
    """
    steps = len(lengths)
    value = weight * np.maximum(np.arange(steps + 1) / steps - alpha, 0)  # by misses so far
    for length in lengths[::-1]:
        cost = value[:-1, None] + length + chance * np.diff(value)[:, None]
        value = cost.min(axis=1)
    return int(cost[0].argmin()), float(value[0])


def bci(problem: Problem) -> Bounds:
    """The nominal intervals are the quantiles of each step's latest errors."""
    errors, alpha = np.abs(problem.truth - problem.forecasts)[:, :STEPS], 1 - COVERAGE
    first, radius = int(np.isnan(errors[:, 0]).argmin()), np.full(problem.forecasts.shape, np.nan)
    betas: list[float] = []
    weight, unit = FIRST_WEIGHT, 0.0
    for t in range(min(first + 20, problem.scored.start), problem.scored.stop):
        known = [
            np.sort(own[max(t - h - SPLIT_WINDOW, first) : t - h]) for h, own in enumerate(errors.T)
        ]
        radii = np.array([own[((1 - LEVELS) * len(own)).astype(int)] for own in known])
        unit = unit or 2 * float(np.quantile(known[0], COVERAGE))
        if weight >= LARGEST_WEIGHT:
            radius[t, 0] = np.inf
        elif weight <= 0:
            radius[t, 0] = 0.0
        else:
            chance = (
                np.sort(betas[-BETAS:]).searchsorted(LEVELS) / min(len(betas), BETAS)
                if betas
                else LEVELS
            )
            radius[t, 0] = radii[0, plan(2 * radii, chance, weight * unit, alpha)[0]]
        betas.append(np.mean(known[0] >= errors[t, 0]))
        weight += STEP_SIZE * ((weight <= 0 or errors[t, 0] > radius[t, 0]) - alpha)
    return problem.forecasts - radius, problem.forecasts + radius
