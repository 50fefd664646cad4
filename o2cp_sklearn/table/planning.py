"""What is settled for a table as a whole, from its outline: ids, calendar, horizon and pools."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..calendars import Calendar, check_gap, check_stray, season_of, warn_if_far
from ..calibration.ids import unmatched_ids
from ..calibration.pooling import outgrown, settle_pooling
from ..calibration.silence import Feeds
from ..common.arrays import LAG_ROWS, NEVER, Array
from ..engine.settings import settings_of
from .columns import Table
from .dates import Dates
from .feed_warnings import missed_dates, say_once
from .keys import Names
from .layout import Layout
from .long import levels_of
from .state import TableState

# What one task on Dask takes: a pool of so many series and steps, or so many lone series.
POOLED_SETS, LONE_SERIES = 50_000, 200


def prepared(
    states: list[TableState], params: dict[str, Any], y: Table, forecasts: Table, split: bool
) -> list[TableState]:
    """Return the states with calendars that hold the outlines' dates. Only Dask's are `split`."""
    names = Names.of(params)
    problem = _check_ids(states, y, forecasts, names.id_col)
    if not states:
        say_once({"ids": problem}, frozenset())
        return _first(params, y, forecasts, split)
    states = [_with_levels(state, params, levels_of(forecasts)) for state in states]
    asked = len(forecasts.coded(names.id_col).values)
    if outgrown(params["pooling"], states[0].settings, asked):
        states = [state.with_settings(state.settings.with_pooling("global")) for state in states]
    problems = {"ids": problem}
    calendars = {}
    # The pools of a model that the second release split on Dask each have their own calendar.
    for known in dict.fromkeys(state.layout.calendar for state in states):
        own = [state for state in states if state.layout.calendar == known]
        dates, horizon = Dates(y, forecasts, names, known), params["horizon"]
        calendar = dates.calendar(params["freq"], horizon or own[0].settings.horizon)
        observed, _, *cutoffs = dates.positions(calendar)
        latest = max(np.r_[s.feeds.today, s.layout.last].max(initial=NEVER) for s in own)
        _check_span(calendar, np.concatenate([observed, *cutoffs]), latest)
        calendars[known] = calendar
        if sum(len(state.layout.ids) for state in own) > 1:
            last_value = max(state.layout.last.max(initial=NEVER) for state in own)
            problems["dates"] = missed_dates(calendar, last_value, observed)
    states = [replace(states[0], problems=say_once(problems, states[0].problems)), *states[1:]]
    return [
        replace(state, layout=replace(state.layout, calendar=calendars[state.layout.calendar]))
        for state in states
    ]


def _with_levels(state: TableState, params: dict[str, Any], levels: list[float]) -> TableState:
    """A long table asks for the quantiles that it holds."""
    settings = state.settings
    if set(levels) <= set(settings.quantiles.round(12).tolist()):
        return state
    quantiles = sorted({*settings.quantiles.tolist(), *levels})
    settings = settings.but(quantiles=quantiles, conformity_score=params["conformity_score"])
    return state.with_settings(settings.still_tracking(state.settings))


def _first(params: dict[str, Any], y: Table, forecasts: Table, split: bool) -> list[TableState]:
    for table in (y, forecasts):
        if not len(table):
            raise ValueError(f"{table.name} has no rows, and the first call needs some.")
    names = Names.of(params)
    calendar = Dates(y, forecasts, names, None).calendar(params["freq"], params["horizon"])
    layout = Layout(calendar)
    read, outcomes, rows = layout.read(y, forecasts, names, check=False)
    observed, cutoff = outcomes.position, rows.position
    _check_span(calendar, np.r_[observed, cutoff], NEVER)
    if cutoff.max() < observed.min() - 1 or cutoff.min() > observed.max() + LAG_ROWS:
        first, last = calendar.labels(np.array([observed.min(), observed.max()]))
        problem = f"so the dates do not match: y runs from {first} to {last}."
        raise forecasts.error(0, names.time_col, problem)

    if levels := levels_of(forecasts):
        asked = () if params["quantiles"] is None else np.ravel(params["quantiles"]).tolist()
        params = params | {"quantiles": sorted({*asked, *levels})}
    if len(read.ids) > 1:
        say_once({"dates": missed_dates(calendar, NEVER, observed)}, frozenset())
    inferred = {"horizon": int(rows.step.max()), "sp": season_of(calendar), "week": calendar.week()}
    settings = settings_of(params, **inferred).but(detailed=False)
    series = len(np.unique(rows.series))
    settings = settings.with_pooling(settle_pooling(params["pooling"], settings, series))
    tasks = series * settings.horizon / POOLED_SETS if settings.pooled else series / LONE_SERIES
    state = TableState(replace(layout, lag=read.lag), settings, Feeds.blank())
    return [state] * (int(np.ceil(tasks)) if split else 1)


def _check_ids(states: list[TableState], y: Table, forecasts: Table, column: str) -> str | None:
    """Refuse ids that cannot be meant, and say if they may not be."""
    known = [name for state in states for name in state.layout.ids]
    seen, asked = (table.coded(column).values.tolist() for table in (y, forecasts))
    for table, given, before in ((y, seen, known), (forecasts, asked, known + seen)):
        held = set(before)
        if table is forecasts and given and held.isdisjoint(given):
            problem = f"and y has never had that series. The ids must match; y has {before[:3]}."
            raise table.error(0, column, problem)
        new = {str(name): i for i, name in enumerate(given) if name not in held}
        if twins := new and [new[name] for name in map(str, held) if name in new]:
            problem = "whose type does not match that of the same id before."
            raise table.error(table.coded(column).row_of(min(twins)), column, problem)
    active = {
        name
        for state in states
        for name, silent in zip(state.layout.ids, state.feeds.silent(), strict=True)
        if not silent
    }
    return unmatched_ids("y", seen, known, active) or unmatched_ids(
        "forecasts", asked, known + seen, active
    )


def _check_span(calendar: Calendar, positions: Array, latest: int) -> None:
    dates = np.unique(positions)
    if latest > NEVER:
        check_gap(calendar, np.r_[latest, dates[dates > latest]])
        check_stray(calendar, latest, dates)
        warn_if_far(calendar, latest, dates)
    elif len(dates):
        check_gap(calendar, dates)
        if len(dates) > 4:
            check_stray(calendar, dates[0], dates)
        warn_if_far(calendar, dates[max(len(dates) - 4, 0)], dates)
