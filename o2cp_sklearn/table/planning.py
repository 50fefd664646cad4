"""What is settled for a table as a whole, from its outline: ids, calendar, columns and pools."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..calendars import Calendar, check_gap, check_stray, clock_changes, season_of, warn_if_far
from ..calibration.ids import unmatched_ids
from ..calibration.pooling import outgrown, settle_pooling
from ..calibration.silence import Feeds
from ..common.arrays import LAG_ROWS, NEVER, Array
from ..common.covariates import check_names
from ..engine.settings import settings_of
from .column_names import wanted_models
from .columns import Table, table_of
from .dates import Dates
from .feed_warnings import missed_dates, say_once
from .hubs import check_horizon, lag_of
from .key_names import FOLD, Names
from .keys import settle_ids
from .labels import matched
from .layout import Layout
from .long import levels_of, models_of
from .outline import Outline
from .reading import UNUSED, Reader, Reading
from .stacking import check_models
from .state import TableState

# What one task on Dask takes: a pool of so many series and steps, or so many lone series.
POOLED_SETS, LONE_SERIES = 50_000, 200


class Plan(NamedTuple):
    states: list[TableState]  # whose calendars hold the tables' dates, and settings their levels
    reading: Reading
    ids: list[Any]  # in the two tables


def planned(
    states: list[TableState],
    params: dict[str, Any],
    names: Names,
    outlines: dict[str, list[Outline]],
    split: bool,
) -> Plan:
    """Take the outlines of the parts of each table. Only the states on Dask are `split`."""
    y, forecasts = (table_of(name, [each.keys for each in own]) for name, own in outlines.items())
    settle_ids(y, forecasts, names, [name for state in states for name in state.layout.ids])
    if problem := _check_ids(states, y, forecasts, names.id_col):
        warnings.warn(problem, stacklevel=2)
    labels = matched(states[0].labels_seen if states else {}, y, forecasts, names)
    if states:
        states = _later(states, params, names, y, forecasts)
    else:
        states = _first(params, names, y, forecasts, split)

    sample = table_of("forecasts", [each.sample for each in outlines["forecasts"]])
    reading = _reading(states, params, names, y, forecasts, sample)
    states = [_with_levels(state, params, forecasts, reading) for state in states]
    states = [replace(state, columns=state.columns | reading.columns) for state in states]
    ids = [name for table in (y, forecasts) for name in table.coded(names.id_col).values.tolist()]
    return Plan([replace(states[0], labels_seen=labels), *states[1:]], reading, ids)


def _reading(
    states: list[TableState],
    params: dict[str, Any],
    names: Names,
    y: Table,
    forecasts: Table,
    sample: Table,
) -> Reading:
    """Read the columns of the `sample`. `y` and `forecasts` have only their keys."""
    roles = {key: key for key in forecasts.stand_ins}
    roles |= dict.fromkeys(check_names(params["covariates"]), "covariate")
    roles |= dict.fromkeys(filter(None, states[0].settings.limit_columns), "limit")
    roles |= dict.fromkeys([names.id_col, *names.id_parts], "id")
    roles |= {names.time_col: "date", names.cutoff_col: "cutoff"}
    roles = {forecasts.stand_ins.get(key, key): role for key, role in roles.items()}
    columns = {column: roles.get(column, UNUSED) for column in forecasts.users_columns}

    known = list(dict.fromkeys(model for state in states for model in state.calibrations))
    if names.long:
        check_models(models_of(forecasts).values.tolist(), wanted_models(params), known)
        return Reading({}, columns)
    outcome = y.stand_ins.get(names.target_col, names.target_col)
    keys = [*roles, FOLD, names.censored_col, *({*y.stand_ins.values()} - {outcome})]
    reading = Reader(sample, known, states[0].columns).read(keys, outcome, params)
    if reading.model_col is not None:
        check_models(
            forecasts.coded(reading.model_col).values.tolist(), wanted_models(params), known
        )
    return reading._replace(columns=columns | reading.columns)


def _with_levels(
    state: TableState, params: dict[str, Any], forecasts: Table, reading: Reading
) -> TableState:
    """Every level in the table is calibrated. A long one asks for them as `quantiles` does."""
    settings, levels = state.settings, levels_of(forecasts)
    if not set(levels) <= set(settings.quantiles.round(12).tolist()):
        quantiles = sorted({*settings.quantiles.tolist(), *levels})
        settings = settings.but(quantiles=quantiles, conformity_score=params["conformity_score"])
        settings = settings.still_tracking(state.settings)
    # The levels 0 and 1 cannot be tracked, and the median of a symmetric interval need not be.
    own = reading.levels() - ({0, 1} if settings.score.tails == 2 else {0, 0.5, 1})
    settings = settings.also_tracking(sorted(own))
    return state if settings is state.settings else state.with_settings(settings)


def _later(
    states: list[TableState], params: dict[str, Any], names: Names, y: Table, forecasts: Table
) -> list[TableState]:
    asked = len(forecasts.coded(names.id_col).values)
    if outgrown(params["pooling"], states[0].settings, asked):
        states = [state.with_settings(state.settings.with_pooling("global")) for state in states]
    problems: dict[str, str | None] = {}
    settled: dict[Calendar, dict[str, Any]] = {}
    # The pools of a model that the second release split on Dask each have their own calendar.
    for known in dict.fromkeys(state.layout.calendar for state in states):
        own = [state for state in states if state.layout.calendar == known]
        dates, horizon = Dates(y, forecasts, names, known), params["horizon"]
        calendar = dates.calendar(params["freq"], horizon or own[0].settings.horizon)
        check_horizon(dates, calendar, names, is_first=False)
        observed, _, *cutoffs = dates.positions(calendar)
        latest = max(np.r_[s.feeds.today, s.layout.last].max(initial=NEVER) for s in own)
        _check_span(calendar, np.concatenate([observed, *cutoffs]), latest)
        last_value, lag = max(s.layout.last.max(initial=NEVER) for s in own), own[0].layout.lag
        lag = lag_of(dates, calendar, names, last_value) if lag is None else lag
        settled[known] = {"calendar": calendar, "lag": lag}
        if sum(len(state.layout.ids) for state in own) > 1:
            problems["dates"] = missed_dates(calendar, last_value, observed)
    states = [replace(states[0], problems=say_once(problems, states[0].problems)), *states[1:]]
    return [
        replace(state, layout=replace(state.layout, **settled[state.layout.calendar]))
        for state in states
    ]


def _first(
    params: dict[str, Any], names: Names, y: Table, forecasts: Table, split: bool
) -> list[TableState]:
    for table in (y, forecasts):
        if not len(table):
            raise ValueError(f"{table.name} has no rows, and the first call needs some.")
    dates = Dates(y, forecasts, names, None)
    calendar = dates.calendar(params["freq"], params["horizon"])
    check_horizon(dates, calendar, names, is_first=True)
    layout = Layout(calendar, lag=lag_of(dates, calendar, names, NEVER))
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
    settings = settings_of(params, **inferred, clock=clock_changes(calendar)).but(detailed=False)
    series = len(np.unique(rows.series))
    settings = settings.with_pooling(settle_pooling(params["pooling"], settings, series))
    tasks = series * settings.horizon / POOLED_SETS if settings.pooled else series / LONE_SERIES
    return [TableState(layout, settings, Feeds.blank())] * (int(np.ceil(tasks)) if split else 1)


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
