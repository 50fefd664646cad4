"""How each series has done of late, behind `diagnose`."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import betainc, stdtr, stdtrit

from ..common.arrays import NEVER, Array
from ..common.compiling import compiled
from ..common.state import Stateful

DATES, RECENT_DATES, FEWEST_DATES = 90, 15, 8
LEAST_GROWTH, FEWEST_ERRORS, CHANCE = 1.7, 5, 0.005
POWER = 1.5  # errors are averaged to this power: 1 reacts too little, and 2 too much to spikes
# A bias is at least this share of the errors' size, and this share of them are on its side.
LEAST_BIAS, ONE_SIDED = 0.6, 0.75
SMALLER_CHANCE = 0.001  # for a bias or too wide an interval, which are less urgent
NARROWER, TAILS = (1 / 3, 2 / 3), 3  # shares of the width to try; degrees of freedom of the errors
SPANS = (RECENT_DATES, 2 * RECENT_DATES, DATES)  # of the latest dates, on which each test is made
# The worst comes first.
STATUSES = (
    "values come too late",
    "no outcomes",
    "stops at the upper bound",
    "errors have grown",
    "missing too often",
    "biased",
    "too wide",
    "ok",
)


class RecentDates(Stateful):
    """Each array is (series, DATES), and a date has the place `date % DATES`."""

    saved = ("date", "step", "error", "needed", "count", "excess", "steps")
    axes: ClassVar = dict.fromkeys(saved, "series")

    def __init__(self, series: int) -> None:
        shape = series, DATES
        self.date = np.full(shape, NEVER)
        # The shortest step that aimed at the date, and its error.
        self.step, self.error = np.zeros(shape, np.int32), np.full(shape, np.nan)
        # The share of its width that would have covered the outcome, around the same middle.
        self.needed = np.full(shape, np.nan, np.float32)
        # Over all the sets that did: their number, and the sums of err - alpha and of their steps.
        self.count, self.excess = np.zeros(shape, np.int32), np.zeros(shape)
        self.steps = np.zeros(shape, np.int32)

    def add(
        self, series: Array, date: Array, step: Array, error: Array, needed: Array, excess: Array
    ) -> None:
        _note(
            series, date, step, error, needed, excess, *(getattr(self, name) for name in self.saved)
        )

    def statuses(
        self, alpha: float, late: Array, silent: Array, stopped: Array, signed: bool
    ) -> Array:
        """One of `STATUSES` for each series. Errors are not `signed` if they are distances."""
        latest_first = np.argsort(-self.date, axis=1, kind="stable")
        step, error, needed, *sums = (
            np.take_along_axis(getattr(self, name), latest_first, axis=1) for name in self.saved[1:]
        )
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            grown, missing = _have_grown(error, step), _missing(alpha, *sums)
            biased = signed & np.any([_biased(error[:, :n], step[:, :n]) for n in SPANS], axis=0)
            # A bias that is new makes errors grow and intervals miss, and is the better reason.
            shift = np.nan_to_num(_mean(error[:, :RECENT_DATES])) * (
                np.arange(DATES) < RECENT_DATES
            )
            shifted = biased & grown & ~_have_grown(error - shift, step)
            # An outcome that was forecast exactly, as solar power by night, shows nothing.
            needed = np.where(error == 0, np.nan, needed)
            too_wide = np.any([_too_wide(alpha, needed[:, :n], step[:, :n]) for n in SPANS], axis=0)
        wrong = [late, silent, stopped, grown & ~shifted, missing & ~shifted, biased, too_wide]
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
    needed: Array,
    excess: Array,
    dates: Array,
    nearest_step: Array,
    nearest_error: Array,
    nearest_needed: Array,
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
                nearest_needed[at] = needed[i]
            count[at] += 1
            total_excess[at] += excess[i]
            total_steps[at] += step[i]


def _have_grown(error: Array, step: Array) -> Array:
    return _grown(_fresh(error, step), deviations=1.8) | _grown(error, deviations=3.5)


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
    spans = np.array(SPANS) - 1
    count, excess, steps, dates = (
        each.cumsum(axis=1)[:, spans] for each in (*by_date, by_date[0] > 0)
    )
    trials = dates / np.sqrt(steps / count)
    misses = trials * (alpha + excess / count).clip(1e-9, 1)
    return (betainc(misses, trials - misses + 1, alpha) < CHANCE).any(axis=1)


def _mean(values: Array) -> Array:
    """(series, 1), of those that are not NaN."""
    return np.nansum(values, axis=1, keepdims=True) / (~np.isnan(values)).sum(axis=1, keepdims=True)


def _trials(known: Array, step: Array) -> Array:
    """How many independent dates the `known` ones are worth."""
    return known.sum(axis=1) / np.sqrt(_mean(np.where(known, step, np.nan))[:, 0])


def _biased(error: Array, step: Array) -> Array:
    """A t-test. Most errors must be on one side too, which those of a rare seller's 0 are not."""
    mean = _mean(error)
    centred = np.nan_to_num(error - mean)
    one_sided = _mean(np.where(np.isnan(error), np.nan, error * mean > 0))[:, 0] >= ONE_SIDED
    share = (np.abs(mean) / np.sqrt(_mean(error**2)))[:, 0].clip(0, 1 - 1e-9)
    # Errors of neighbouring dates are alike, and so tell less than as many others.
    alike = np.nan_to_num((centred[:, 1:] * centred[:, :-1]).sum(axis=1) / (centred**2).sum(axis=1))
    alike, known = alike.clip(0, 0.9), ~np.isnan(error)
    trials = np.minimum(_trials(known, step), known.sum(axis=1) * (1 - alike) / (1 + alike))
    t = share / np.sqrt(1 - share**2) * np.sqrt(trials - 1)
    enough = known.sum(axis=1) >= FEWEST_DATES
    return enough & one_sided & (share >= LEAST_BIAS) & (2 * stdtr(trials - 1, -t) < SMALLER_CHANCE)


def _too_wide(alpha: float, needed: Array, step: Array) -> Array:
    """Whether far narrower intervals would have had the coverage too, and not by chance."""
    known = ~np.isnan(needed)
    trials, wide = _trials(known, step), np.zeros(len(needed), bool)
    for share in NARROWER:
        missed = (needed > share).sum(axis=1) / known.sum(axis=1)
        expected = 2 * stdtr(TAILS, share * stdtrit(TAILS, alpha / 2))
        chance = betainc(trials * (1 - missed), trials * missed + 1, 1 - expected)
        wide |= (missed <= alpha) & (chance < SMALLER_CHANCE)
    return wide
