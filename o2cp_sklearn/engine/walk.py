"""Takes a pool through its outcomes and origins in date order, a stretch of dates at a time."""

from itertools import pairwise

import numpy as np

from ..common.arrays import LATE_ROWS, Array
from ..common.progress import progress
from ..common.stretch import Due, Origins, Outcomes, rows_in, stretch_of
from .events import Hooks, Judged, groups
from .loop import Loop, Renewal
from .open_sets import NUMBER, SERIES, STEP, side_by_side, targets

SETS_AT_ONCE = 30_000
ORIGINS_PER_FIT = 8  # of the covariates' effects


def walk(loop: Loop, outcomes: Outcomes, origins: Origins, hooks: Hooks) -> None:
    """Change `loop` in place. An origin that is its series' latest is issued anew."""
    sets, settings = loop.open_sets, loop.settings
    recent = outcomes.position >= loop.positions[outcomes.series] - LATE_ROWS
    sets.expired.notice(outcomes.series[~recent], outcomes.position[~recent])
    outcomes = outcomes.take(
        np.flatnonzero(recent)[outcomes.position[recent].argsort(kind="stable")]
    )

    again = np.flatnonzero(loop.sample.origins[origins.series] == origins.position)
    for date, repeated in groups(origins.position[again]):
        sets.withdraw(date, origins.series[again[repeated]])
    present = np.isfinite(origins.forecast.sum(axis=2)).sum(axis=1)
    if len(absent := np.flatnonzero(present == 0)):
        hooks.issued(absent, sets.record(sets.blank(origins.take(absent)), settings.horizon))

    rows, before = np.flatnonzero(present), int(loop.sample.origins.max())
    held = settings.sampled * settings.horizon
    order, number = loop.sample.draw(origins.series[rows], origins.position[rows], held)
    rows, position = rows[order], origins.position[rows[order]]
    cuts, renewals = _cuts(loop, position, before)
    # Outcomes come before the origins of their date.
    stops = [*outcomes.position.searchsorted(position[cuts[1:-1]], side="right"), None]
    stretches = list(zip(pairwise(cuts), pairwise([0, *stops]), renewals, strict=True))
    for made, seen, renew in progress(stretches, len(stretches), "Calibrating", hooks.verbose):
        own = slice(*made)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            new = _run(
                loop,
                outcomes.take(slice(*seen)),
                origins.take(rows[own]),
                number[own],
                renew,
                hooks,
            )
        if new.size:
            hooks.issued(rows[own], sets.record(new, settings.horizon))

    for events in (outcomes, origins):
        np.maximum.at(loop.positions, events.series, events.position)
    loop.clock = int(loop.positions.max())
    sets.expire(loop.positions)


def _cuts(loop: Loop, position: Array, before: int) -> tuple[list[int], list[Renewal]]:
    """Return the origins at which stretches start and end, and what is renewed at each start.

    That goes by the dates alone, so one call equals many. `before` is the latest origin so far.
    """
    settings, first = loop.settings, loop.sample.first
    dates, starts, counts = np.unique(position, return_index=True, return_counts=True)
    period = np.maximum(settings.origins_per_tuning // np.minimum(counts, settings.sampled), 1)
    previous = np.maximum(np.concatenate([[before], dates])[:-1], before)

    def every(period: Array) -> set[int]:
        crossed = (dates - first) // period > (previous - first) // period
        return set(starts[crossed & (dates >= loop.clock)].tolist())

    tuned = every(period)
    fitted = every(np.minimum(period, ORIGINS_PER_FIT)) if loop.effects else set()
    lags = np.flatnonzero(dates < loop.clock)  # and so is served from what was known before
    by_size = np.arange(0, len(position), max(SETS_AT_ONCE // settings.horizon, 1))
    start = position.searchsorted(position[by_size])  # no cut splits a date's sample
    by_size = np.where(by_size < start + settings.sampled, start, by_size).tolist()
    cuts = sorted({0, *tuned, *fitted, *by_size, *starts[: len(lags) + 1].tolist()})
    renewals = [Renewal(cut in tuned, cut in fitted) for cut in cuts]
    empty = any(renewals[0])  # a stretch of the outcomes that come before
    return [0] * empty + [*cuts, len(position)], [Renewal(False, False)] * empty + renewals


def _run(
    loop: Loop, outcomes: Outcomes, origins: Origins, number: Array, renew: Renewal, hooks: Hooks
) -> Array:
    """Run one stretch, report the sets that it judged, and return those that it issued."""
    sets, dates = loop.open_sets, np.unique(outcomes.position)
    old = sets.pop(
        [date for date in sorted(sets.due) if len(dates) and dates[0] <= date <= dates[-1]]
    )
    cells = side_by_side(old, sets.blank(origins, number))
    made = ~np.isnan(cells[sets.forecast].sum(axis=0))
    if loop.settings.score.scaled and not loop.settings.pooled:
        made[old.shape[1] :] &= ~np.isnan(origins.spread).ravel()

    met, row = _meet(cells, made, outcomes)
    series, step, numbers = cells[[SERIES, STEP, NUMBER]].take(met, axis=1).astype(np.int64)
    position, forecast, y = targets(cells)[met], cells[sets.forecast].T[met], outcomes.y[row]
    if outcomes.revised is not None:
        revised = outcomes.revised[row, step]
        forecast = np.where(np.isnan(revised), forecast, revised)
    known = ~np.isnan(y.sum(axis=1))  # the other sets go on waiting
    covariates = sets.covariates(cells.take(met, axis=1)) if loop.flags else None
    due = Due(series, position, step, numbers, forecast, y, covariates)
    if outcomes.first is not None:  # which describe the series, while `y` is judged
        reported = np.where(np.isnan(outcomes.first), outcomes.y, outcomes.first)
        outcomes, due = outcomes._replace(y=reported), due._replace(misreported=reported[row] - y)
    outcomes = outcomes.take(~np.isnan(outcomes.y.sum(axis=1)))
    stretch = stretch_of(outcomes, due.take(known), origins, number)

    loop.run(stretch, cells, met[known], renew, hooks.as_shown)

    for first in range(0, len(met) if hooks.judged else 0, SETS_AT_ONCE):
        own = slice(first, first + SETS_AT_ONCE)
        judged = cells.take(met[own], axis=1)
        record = sets.record(sets.as_shown(judged), 1)._replace(forecast=forecast[own, None])
        where, aimed = (series[own], position[own]), forecast[own] + judged[sets.correction].T
        assert hooks.judged
        hooks.judged(Judged(*where, step[own] + 1, y[own], record, aimed))
    made[met[known]] = False
    sets.file(cells.compress(made, axis=1))
    return cells[:, old.shape[1] :]


def _meet(cells: Array, made: Array, outcomes: Outcomes) -> tuple[Array, Array]:
    """Return the cells that have a row of `outcomes`, by date and then step, and those rows."""
    target = targets(cells)
    first = outcomes.position.searchsorted(target.min(initial=2**62))
    sought = outcomes._replace(series=cells[SERIES].astype(np.int64), position=target)
    row = rows_in(outcomes.take(slice(first, None)), sought)
    met = np.flatnonzero(made & (row >= 0))
    met = met[np.lexsort((cells[STEP, met], target[met]))]
    return met, first + row[met]
