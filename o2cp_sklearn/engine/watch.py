"""How each series has done of late, behind `diagnose`."""

import numpy as np
from scipy.special import betainc

from ..common.arrays import NEVER, Array, compiled

DATES, RECENT_DATES, FEWEST_DATES = 90, 15, 8
SILENT_ROWS = 10  # with no outcome, after which a series counts as silent
# Of each date: the error at the nearest step, and the sums over its steps of 1 and of
# err - alpha, at the reference level.
DATE, STEP, ERROR, COUNT, EXCESS, STEPS = range(6)
LEAST_GROWTH, FEWEST_ERRORS, CHANCE = 1.7, 5, 0.005
POWER = 1.5  # of the sizes that are averaged: the mean is blunt, and the square goes by spikes
STATUSES = ("no outcomes", "errors have grown", "missing too often", "ok")  # worst first


def no_dates(series: int) -> Array:
    """A ring (series, DATES, 6), by date."""
    return np.full((series, DATES, 6), np.array([NEVER, 0, np.nan, 0, 0, 0], float))


@compiled
def note_dates(
    watch: Array, series: Array, position: Array, step: Array, error: Array, excess: Array
) -> None:
    for i in range(len(series)):
        own = watch[series[i], position[i] % DATES]
        if position[i] > own[DATE]:
            own[DATE], own[STEP], own[COUNT], own[EXCESS], own[STEPS] = position[i], np.inf, 0, 0, 0
        if position[i] == own[DATE]:
            own[COUNT], own[EXCESS] = own[COUNT] + 1, own[EXCESS] + excess[i]
            own[STEPS] += step[i]
            if step[i] < own[STEP]:
                own[STEP], own[ERROR] = step[i], error[i]


def heard_after(heard: Array, before: Array, after: Array, latest: int) -> Array:
    """Return the date up to which each series' outcomes count as having come.

    `before` and `after` (2, series) hold its last value's position and its last cutoff's. Outcomes
    that are always late keep pace, and so are heard.
    """
    had, has = (
        np.maximum(cutoff - value, 0) * (value > NEVER) for value, cutoff in (before, after)
    )
    news = (after[0] > before[0]) | (heard == NEVER)
    return np.where(news, latest - np.maximum(has - had, 0), heard)


def statuses(watch: Array, alpha: float, silent: Array) -> Array:
    """Return each series' place in `STATUSES`."""
    order = np.argsort(-watch[..., DATE], axis=1, kind="stable")
    latest_first = np.take_along_axis(watch, order[..., None], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        error, step = latest_first[..., ERROR], latest_first[..., STEP]
        grown = _grown(_fresh(error, step), deviations=1.8) | _grown(error, deviations=3.5)
        wrong = [silent, grown, _missing(latest_first, alpha)]
    return np.array([*wrong, np.ones(len(silent), bool)]).argmax(axis=0)


def _fresh(error: Array, step: Array) -> Array:
    """What is new in each error, beyond the share that it takes over from the date before."""
    before = np.nan_to_num(np.roll(error, -1, axis=1)) * (step >= np.roll(step, -1, axis=1))
    share = np.nansum(error * before, axis=1) / (before**2).sum(axis=1)
    return error - np.nan_to_num(share).clip(0, 1)[:, None] * before


def _grown(error: Array, deviations: float) -> Array:
    """Whether the latest errors are far larger than those before, and by more than chance."""
    size, known = np.abs(error) ** POWER, ~np.isnan(error)
    recent = np.broadcast_to(np.arange(DATES) < RECENT_DATES, size.shape)
    means, counts, relative = [], [], np.zeros(size.shape)
    for part in (recent & known, ~recent & known):
        count = part.sum(axis=1, keepdims=True)
        own = np.where(part, size, 0)
        # One spike is no growth, and hides none.
        own = np.minimum(own, np.sort(own, axis=1)[:, -2:-1])
        means.append(own.sum(axis=1, keepdims=True) / count)
        relative += np.nan_to_num(own / means[-1] - 1) * part
        counts.append(count[:, 0])
    variance = (relative**2).sum(axis=1)
    # Errors of neighbouring dates are alike, and so tell less than as many others.
    alike = np.nan_to_num((relative[:, 1:] * relative[:, :-1]).sum(axis=1) / variance).clip(0, 0.9)
    variance *= (1 + alike) / (1 - alike) / (sum(counts) - 2) * (1 / counts[0] + 1 / counts[1])
    growth = np.log(means[0] / means[1])[:, 0]
    enough = (counts[1] >= FEWEST_DATES) & ((size * recent > 0).sum(axis=1) >= FEWEST_ERRORS)
    by_chance = deviations * (1 + FEWEST_DATES / counts[1]) * variance**0.5  # few dates mislead
    return enough & (growth > np.fmax(POWER * np.log(LEAST_GROWTH), by_chance))


def _missing(watch: Array, alpha: float) -> Array:
    """A binomial test, on the latest dates and on all. Dates tell less the further ahead."""
    spans = [RECENT_DATES - 1, 2 * RECENT_DATES - 1, -1]
    count, excess, steps = np.moveaxis(watch[..., COUNT:].cumsum(axis=1)[:, spans], 2, 0)
    dates = (watch[..., COUNT] > 0).cumsum(axis=1)[:, spans]
    trials = dates / np.sqrt(steps / count)
    misses = trials * (alpha + excess / count).clip(1e-9, 1)
    return (betainc(misses, trials - misses + 1, alpha) < CHANCE).any(axis=1)
