"""How each series has done of late, behind `diagnose`."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import betainc

from ..common.arrays import NEVER, Array
from ..common.compiling import compiled
from ..common.state import Stateful

DATES, RECENT_DATES, FEWEST_DATES = 90, 15, 8
LEAST_GROWTH, FEWEST_ERRORS, CHANCE = 1.7, 5, 0.005
POWER = 1.5  # errors are averaged to this power: 1 reacts too little, and 2 too much to spikes
# The worst comes first.
STATUSES = (
    "values come too late",
    "no outcomes",
    "stops at the upper bound",
    "errors have grown",
    "missing too often",
    "ok",
)


class RecentDates(Stateful):
    """Each array is (series, DATES), and a date has the place `date % DATES`."""

    saved = ("date", "step", "error", "count", "excess", "steps")
    axes: ClassVar = dict.fromkeys(saved, "series")

    def __init__(self, series: int) -> None:
        shape = series, DATES
        self.date = np.full(shape, NEVER)
        # The shortest step that aimed at the date, and its error.
        self.step, self.error = np.zeros(shape, np.int32), np.full(shape, np.nan)
        # Over all the sets that did: their number, and the sums of err - alpha and of their steps.
        self.count, self.excess = np.zeros(shape, np.int32), np.zeros(shape)
        self.steps = np.zeros(shape, np.int32)

    def add(self, series: Array, date: Array, step: Array, error: Array, excess: Array) -> None:
        _note(series, date, step, error, excess, *(getattr(self, name) for name in self.saved))

    def statuses(self, alpha: float, late: Array, silent: Array, stopped: Array) -> Array:
        """One of `STATUSES` for each series."""
        latest_first = np.argsort(-self.date, axis=1, kind="stable")
        step, error, *sums = (
            np.take_along_axis(getattr(self, name), latest_first, axis=1) for name in self.saved[1:]
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            grown = _grown(_fresh(error, step), deviations=1.8) | _grown(error, deviations=3.5)
            wrong = [late, silent, stopped, grown, _missing(alpha, *sums)]
        return np.array(STATUSES)[np.array([*wrong, np.ones(len(silent), bool)]).argmax(axis=0)]


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    order = np.lexsort((table["coverage"], table["status"].map(STATUSES.index)))
    return table.iloc[order].reset_index(drop=True)


@compiled
def _note(
    series: Array,
    date: Array,
    step: Array,
    error: Array,
    excess: Array,
    dates: Array,
    nearest_step: Array,
    nearest_error: Array,
    count: Array,
    total_excess: Array,
    total_steps: Array,
) -> None:
    for i in range(len(series)):
        at = series[i], date[i] % DATES
        if date[i] > dates[at]:
            dates[at], count[at], total_excess[at], total_steps[at] = date[i], 0, 0.0, 0
        if date[i] == dates[at]:
            if count[at] == 0 or step[i] < nearest_step[at]:
                nearest_step[at], nearest_error[at] = step[i], error[i]
            count[at] += 1
            total_excess[at] += excess[i]
            total_steps[at] += step[i]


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


def _missing(alpha: float, *by_date: Array) -> Array:
    """A binomial test, on the latest dates and on all. Dates tell less the further ahead."""
    spans = [RECENT_DATES - 1, 2 * RECENT_DATES - 1, -1]
    count, excess, steps, dates = (
        each.cumsum(axis=1)[:, spans] for each in (*by_date, by_date[0] > 0)
    )
    trials = dates / np.sqrt(steps / count)
    misses = trials * (alpha + excess / count).clip(1e-9, 1)
    return (betainc(misses, trials - misses + 1, alpha) < CHANCE).any(axis=1)
