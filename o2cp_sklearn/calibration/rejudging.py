"""Judging sets anew, by the bounds that were shown, after their outcomes were corrected.

Within this file, series are numbered by their places in the list of those that are mended.
"""

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.batch import Dated, Outcomes, per_set, rows_in
from ..engine.bounds import misses
from ..engine.sets import Issued, Judged, Rivals, by_column, by_set
from ..engine.settings import Settings
from ..paths import path_misses
from .ledger import Entries, Ledger
from .ledger.sheet import Sheet, judged_on
from .ledger.split_conformal import split_conformal
from .state import State

SPOILED_REACH = 2.0  # times the series' usual reach before the wrong value


def judge_anew(
    state: State, before: Ledger, after: Ledger, rows: Outcomes, spoiled_from: Array
) -> Ledger:
    """Mend `state`, which is a fresh copy, for the corrections `rows`. Return the next ledger.

    `spoiled_from` has, for all series, the first date at which a value was grossly wrong.
    """
    series, settings = np.unique(rows.series), after.settings
    reached = state.positions(len(after.spans))[series]
    old, new = (_sheet(ledger.of_series(series), reached) for ledger in (before, after))
    rivals = _rivals(old, settings)
    was, now = (judged_on(sheet, settings, rivals) for sheet in (old, new))

    # The report takes the sets in date order.
    shown = np.argsort(now.sets.position, kind="stable")
    shown = shown[now.sets.bounded[shown] & ~np.isnan(now.sets.forecast[shown, 0])]
    corrected = Dated(series.searchsorted(rows.series), rows.position)
    changed = shown[rows_in(corrected, Dated(now.sets.series, now.sets.position))[shown] >= 0]
    state.report.revise(series, was.take(changed), now.take(changed), now.take(shown))
    _mend_errors(state, series, was, now, (new.row >= 0).ravel())

    # A set that followed a grossly wrong value has hit or missed for that reason alone. The report
    # counts it. For the method it is as if its outcome were missing, or the next sets would be
    # made to pay for a fault that is mended.
    counted = np.ones(new.row.shape, bool) if new.made.spoiled is None else ~new.made.spoiled
    counts = counted & ~_spoiled(new, spoiled_from[series], settings)
    change = _excess(now, counts, settings) - _excess(was, counted, settings)
    _mend_accounts(state, series, now.sets, change, new.made.known_covariates(settings))
    if settings.whole_path and new.made.total is not None:
        _mend_paths(state, series, new, (was, counted), (now, counts))

    marked = np.flatnonzero((counts != counted).any(axis=1))
    cutoffs = Dated(series[new.made.series[marked]], new.made.position[marked])
    return after.with_entries(after.entries.at(cutoffs)[1].replace(spoiled=~counts[marked]))


def _sheet(ledger: Ledger, reached: Array) -> Sheet[Entries]:
    """With the outcomes that have been judged."""
    outcomes = ledger.outcomes.select(lambda page: page.position <= reached[page.series])
    return Sheet(ledger.entries.whole().in_data_units(), outcomes)


def _rivals(sheet: Sheet[Entries], settings: Settings) -> Rivals | None:
    every = np.arange(len(sheet.made))
    radius, count, _ = split_conformal(sheet, every, settings, settings.coverage)
    return Rivals.of(sheet.made.cutoffs(settings).replace(split=radius, split_errors=count))


def _spoiled(sheet: Sheet[Entries], spoiled_from: Array, settings: Settings) -> Array:
    """Which sets (m, H) were issued after a wrong value, and were blown up or moved by it."""
    made, level = sheet.made, settings.reference
    furthest = np.maximum(
        *(np.abs(side[..., level]) for side in (made.reach.below, made.reach.above))
    )
    later = made.position >= spoiled_from[made.series]
    usual = pd.DataFrame(furthest[~later]).groupby(made.series[~later]).median()
    moved = np.nan_to_num(sheet.forecast() - sheet.shown_forecast())
    if made.correction is not None:
        moved = moved - np.nan_to_num(made.correction)
    far = furthest + np.linalg.norm(moved, axis=2)
    sound = far <= SPOILED_REACH * usual.reindex(made.series).to_numpy()
    return later[:, None] & ~sound & (sheet.row >= 0)


def _excess(judged: Judged, counts: Array, settings: Settings) -> Array:
    """err - alpha, (k, levels, tails). It is 0 unless it `counts` and has an outcome."""
    sets, tails = judged.sets, settings.score.tails
    threshold = np.zeros((len(settings.alpha), tails * len(sets)))
    with np.errstate(invalid="ignore"):
        miss = misses(
            judged.y, sets.center, sets.reach, threshold, sets.support(settings), settings
        )
    known = counts.ravel() & ~np.isnan(judged.y + sets.forecast).any(axis=1)
    counted = sets.counted & known[:, None]
    return (by_set(miss, tails) - settings.alpha[:, None]) * counted[..., None]


def _mend_accounts(
    state: State, series: Array, sets: Issued, change: Array, covariates: Array | None
) -> None:
    settings, changed = state.settings, change.any(axis=(1, 2))
    by_series = np.zeros((len(series), settings.horizon, *change.shape[1:]))
    np.add.at(by_series, (sets.series[changed], sets.step[changed]), change[changed])
    by_series = np.moveaxis(by_series, 1, -1).reshape(len(series), len(settings.alpha), -1)
    for first, places, members in state.by_pool(series):
        pool = state.pools[first]
        pool.layer_one.revise(members, by_series[places])
        own = changed & np.isin(sets.series, places)
        if pool.layer_one.groups and covariates is not None and own.any():
            pool.layer_one.groups.add(pool.clock, per_set(covariates)[own], by_column(change[own]))


def _mend_errors(state: State, series: Array, was: Judged, now: Judged, has_value: Array) -> None:
    """Those that are shown to the user, and those that the network is tuned on."""
    rows = np.flatnonzero(has_value & ~np.isnan(now.aimed).any(axis=1))
    sets, error = now.sets.take(rows), (now.y - now.aimed)[rows]
    # The network sees an error from the forecast, which the centre may have been moved from.
    before, after = ((each.y - each.aimed)[rows] + sets.correction for each in (was, now))
    if state.settings.learns_lengths:
        before, after = (np.linalg.norm(each, axis=1, keepdims=True) for each in (before, after))
    with np.errstate(invalid="ignore", divide="ignore"):
        factor = np.where(before == after, 1, after / before)
    for first, places, _ in state.by_pool(series):
        pool, own = state.pools[first], np.isin(sets.series, places)
        cutoffs = Dated(series[sets.series[own]] - first, sets.cutoff[own])
        number = pool.past_errors.numbers_of(cutoffs)
        pool.past_errors.mend(number, sets.step[own], error[own])
        if pool.distribution:
            pool.distribution.mend_errors(number, sets.step[own], factor[own])


def _mend_paths(
    state: State, series: Array, sheet: Sheet[Entries], *both: tuple[Judged, Array]
) -> None:
    """Take the sets as judged before the corrections and after them, each with those that count."""
    made = sheet.made
    assert made.total is not None
    assert made.band is not None
    correction = 0 if made.correction is None else np.nan_to_num(made.correction)
    center = (sheet.shown_forecast() + correction)[..., 0]
    was, now = (
        path_misses(
            state.settings, center, made.total, made.band, each.y.reshape(center.shape), counts
        )
        for each, counts in both
    )
    y = both[1][0].y.reshape(center.shape)

    cutoffs = Dated(series[made.series], made.position)
    state.report.revise_paths(cutoffs, now.counts - was.counts)
    for first, places, _ in state.by_pool(series):
        own = np.isin(made.series, places)
        in_pool = Dated(cutoffs.series[own] - first, cutoffs.position[own])
        state.paths[first].revise(in_pool, y[own], (now.excess - was.excess)[own])
