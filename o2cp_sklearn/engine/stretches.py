"""Cutting a batch into stretches of dates, and bringing their outcomes to the open sets."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.batch import UNJUDGED, Batch, Dated, Outcomes, nearer, rows_in
from ..common.rows import groups, joined
from ..common.stretch import Due, Stretch, stretch_of
from .pool import Pool
from .sets import Open, Recall

SETS_AT_ONCE = 30_000
CUTOFFS_PER_FIT = 8  # of the covariates' effects


class Cut(NamedTuple):
    """The rows of a batch that make one stretch, in date order."""

    outcomes: Array
    cutoffs: Array
    number: Array  # of each cutoff in the pool's sample, or -1
    tunes: bool
    fits: bool


def cut_into_stretches(pool: Pool, batch: Batch) -> list[Cut]:
    """Also number the cutoffs in `pool`, and withdraw the sets of any that is issued again."""
    outcomes, cutoffs, settings = batch.outcomes, batch.cutoffs, pool.settings
    seen = outcomes.position.argsort(kind="stable")
    again = np.flatnonzero(pool.sample.cutoffs[cutoffs.series] == cutoffs.position)
    for date, repeated in groups(cutoffs.position[again]):
        pool.open_sets.withdraw(date, cutoffs.series[again[repeated]])

    made = np.flatnonzero(np.isfinite(cutoffs.forecast.sum(axis=2)).any(axis=1))
    before, held = int(pool.sample.cutoffs.max()), settings.sampled * settings.horizon
    order, number = pool.sample.draw(cutoffs.series[made], cutoffs.position[made], held)
    made, position = made[order], cutoffs.position[made[order]]

    starts, tuned, fitted = _starts(pool, position, before)
    # Tuning and fitting come after the outcomes of their date, which may need a stretch before.
    starts = [0, *starts] if 0 in tuned | fitted else starts
    ends = outcomes.position[seen].searchsorted(position[starts[1:]], side="right")
    cuts = []
    for (a, b), (i, j) in zip(pairwise([0, *ends, None]), pairwise([*starts, None]), strict=True):
        tunes, fits = i != j and i in tuned, i != j and i in fitted
        cuts.append(Cut(seen[a:b], made[i:j], number[i:j], tunes, fits))
    return cuts


def _starts(pool: Pool, position: Array, before: int) -> tuple[list[int], set[int], set[int]]:
    """The cutoffs that start a stretch, and those of them before which to tune, and to fit.

    That goes by the dates alone, so one call equals many. `before` is the latest cutoff so far.
    """
    settings, first = pool.settings, pool.sample.first
    dates, starts, counts = np.unique(position, return_index=True, return_counts=True)
    period = np.maximum(settings.cutoffs_per_tuning // np.minimum(counts, settings.sampled), 1)
    if not settings.pooled:
        # Once a lone series has filled its rows for tuning, a new row changes them little. So it
        # is then tuned half as often.
        period[dates - first >= settings.tuned_cutoffs] *= 2
    previous = np.maximum(np.concatenate([[before], dates])[:-1], before)

    def every(period: Array) -> set[int]:
        crossed = (dates - first) // period > (previous - first) // period
        return set(starts[crossed & (dates >= pool.clock)].tolist())

    tuned = every(period)
    fitted = every(np.minimum(period, CUTOFFS_PER_FIT)) if pool.effects else set()
    lagging = np.count_nonzero(dates < pool.clock)  # each is served from what was known by then
    by_size = np.arange(0, len(position), max(SETS_AT_ONCE // settings.horizon, 1))
    start = position.searchsorted(position[by_size])  # no cut splits a date's sample
    by_size = np.where(by_size < start + settings.sampled, start, by_size).tolist()
    return sorted({0, *tuned, *fitted, *by_size, *starts[: lagging + 1].tolist()}), tuned, fitted


def match_outcomes(pool: Pool, batch: Batch, cut: Cut, recall: Recall) -> tuple[Stretch, Open, Due]:
    """Return the stretch, its open sets with the new ones last, and those that have an outcome.

    The stretch's `due` leaves out those whose outcome is NaN, which go on waiting.
    """
    outcomes, cutoffs = batch.take(cut.outcomes, cut.cutoffs)[:2]
    old = []
    if len(outcomes):
        old = pool.open_sets.pop_whole(
            int(outcomes.position[0]), int(outcomes.position[-1]), recall
        )
    sets = joined([*old, Open.blank(pool.settings, cutoffs, cut.number)])
    sets, matched, outcome = _due(sets, outcomes)

    if (censored := outcomes.censored) is not None:
        # Each outcome is set beside its latest forecast, which comes first among those it meets.
        judged, latest = np.unique(outcome, return_index=True)
        outcomes = outcomes.replace(y=outcomes.y.copy())
        outcomes.y[judged, 0] = pool.stand_ins.replace(
            series=outcomes.series[judged],
            y=outcomes.y[judged, 0],
            forecast=matched.forecast[latest, 0],
            censored=censored[judged],
        )
        matched.y = outcomes.y[outcome]
    if outcomes.first_report is not None:  # which describes the series, while `y` is judged
        reported = np.where(np.isnan(outcomes.first_report), outcomes.y, outcomes.first_report)
        matched.misreported = reported[outcome] - matched.y
        outcomes = outcomes.replace(y=reported)
    if sets.issued.limits is not None:
        matched.y = sets.issued.take(matched.row).as_judged(matched.y, pool.settings)

    due = matched.take(~np.isnan(matched.y.sum(axis=1)))
    stretch = stretch_of(outcomes.take(outcomes.known), due, cutoffs, cut.number)
    return stretch._replace(tunes=cut.tunes, fits=cut.fits), sets, matched


def _due(sets: Open, outcomes: Outcomes) -> tuple[Open, Due, Array]:
    """Return the sets, those that aim at one of the `outcomes`, and that outcome's row."""
    target, step = sets.issued.position, sets.issued.step.astype(np.int64)
    first = outcomes.position.searchsorted(target.min(initial=2**62))
    outcome = rows_in(outcomes.take(slice(first, None)), Dated(sets.series, target))
    row = np.flatnonzero(sets.expected & (outcome >= 0))
    if outcomes.revised is not None:
        dropped = (outcomes.revised[first + outcome[row], step[row]] == UNJUDGED).any(axis=1)
        sets = sets.replace(expected=sets.expected.copy())
        sets.expected[row[dropped]] = False
        row = row[~dropped]
    row = row[np.lexsort((step[row], target[row]))]
    outcome, step = first + outcome[row], step[row]

    own, forecast = outcomes.take(outcome), sets.issued.forecast[row]
    if own.revised is not None:
        revised = own.revised[np.arange(len(own)), step]
        forecast = np.where(np.isnan(revised), forecast, revised)
    number = sets.number[row].astype(np.int64)
    due = Due(own.series, own.position, step, number, forecast, own.y, row)
    if sets.remade is not None:
        due.shown = forecast
        due.forecast = np.where(np.isnan(sets.remade[row]), forecast, sets.remade[row])
        if own.revised is not None:
            due.forecast = nearer(own.y, due.forecast, forecast)
    if sets.covariates is not None:
        due.covariates = sets.covariates[row]
    return sets, due, outcome
