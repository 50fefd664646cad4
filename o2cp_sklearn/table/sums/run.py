"""One call for the sums, after that for their members."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...calibration.calibration import Calibration
from ...calibration.ids import SUMMED
from ...calibration.limits import check_memory
from ...calibration.pooling import keys_of, settle_pooling
from ...calibration.silence import Feeds
from ...calibration.state import NONE
from ...common.arrays import NEVER
from ...common.batch import Batch, Cutoffs, Dated, per_set, rows_in
from ...engine.sets import Issued
from ...engine.settings import Settings
from ...engine.support import NO_SUPPORT
from ...reports.bounds import bound_columns
from ..key_names import Names
from ..layout import Layout, id_order
from ..sent import Sent, Summands
from ..state import TableState, with_id_apart
from ..wide import columns_of
from .adding import Observed, Source, summed_forecasts, summed_outcomes
from .groups import Group, group_of, groups_of, members_of, sum_of

KEYS = ["series", "cutoff", "step"]


def run_sums(
    before: TableState | None, states: list[TableState], sent: list[Sent], params: dict[str, Any]
) -> tuple[TableState, pd.DataFrame]:
    """Return the sums' next state, and their rows. `states` have just taken what was `sent`."""
    groups = groups_of(params)
    state = _with_ids(before, states, groups, params)
    ids = state.layout.ids
    sums = [members_of(each.layout.ids, groups, ids) for each in states]
    has_new_group = set(groups) - set(map(group_of, before.layout.ids if before else ()))
    models = {name for each in sent for name in each.models}

    calibrations, feeds, tables = {}, state.feeds, []
    for model in dict.fromkeys(name for each in states for name in each.calibrations):
        sources = [
            Source(each.calibrations[model].ledger, own, call.summands.get(model), call.outcomes)
            for each, own, call in zip(states, sums, sent, strict=True)
            if model in each.calibrations
        ]
        calibration = state.calibrations.get(model) or Calibration.blank(state.settings)
        calibration = calibration.with_series(keys_of(ids[len(calibration.state.keys) :]))
        is_new = bool(has_new_group) or model not in state.calibrations
        summands, observed = _rows(calibration, sources, sent, model, catch_up=is_new)

        # With no member forecast, a value only starts a sum off, and corrects none.
        outcomes, last_value = observed.outcomes, calibration.ledger.spans.last_value
        outcomes = outcomes.take(
            observed.has_member | (outcomes.position > last_value[outcomes.series])
        )
        cutoffs = Cutoffs(
            summands.series, summands.position, summands.forecast, np.nan * summands.mean
        )
        cutoffs.limits = summands.limits
        check_memory([calibration.job(cutoffs, len(outcomes), len(ids))])
        calibrations[model], issued, _ = calibration.run(Batch(outcomes, cutoffs, restates=True))
        feeds = feeds.after_rows(outcomes, cutoffs, len(ids))
        if model in models:
            table = _table(model, sent, summands, issued, observed, state.settings, params)
            tables.append(table[np.isfinite(per_set(summands.mean))])

    last = np.maximum(state.layout.last, feeds.last_value)
    layout = replace(state.layout, last=last)
    after = replace(state, layout=layout, feeds=feeds, calibrations=calibrations)
    return after, _labelled(tables, sent, after, Names.of(params))


def reconfigured_sums(
    state: TableState, members: Settings, params: dict[str, Any]
) -> TableState | None:
    """The sums under other parameters. Those of a group that is no longer asked for are dropped."""
    if not (groups := groups_of(params)):
        return None
    state = state.without([name for name in state.layout.ids if group_of(name) not in groups], ())
    count = np.inf if state.settings.pooled else len(state.layout.ids)
    return state.with_settings(_settings(members, params, count))


def _settings(members: Settings, params: dict[str, Any], count: float) -> Settings:
    """A sum has no covariates and no spread of the model's own, and of `support` only a sign."""
    lowest, highest = members.support or NO_SUPPORT
    support = (0 if lowest >= 0 else None, 0 if highest <= 0 else None)
    settings = members.but(
        covariates=0,
        combine=False,
        support=None if support == (None, None) else support,
        whole_path=params["whole_path"],
        conformity_score="absolute" if members.score.scaled else members.score.name,
    )
    return settings.with_pooling(settle_pooling(params["pooling"], settings, count))


def _with_ids(
    state: TableState | None, states: list[TableState], groups: list[Group], params: dict[str, Any]
) -> TableState:
    """Add the sums of the series that are new."""
    members = [name for each in states for name in each.layout.ids]
    if taken := [name for name in members if not all(group_of(name))]:
        raise ValueError(
            f"The series {taken[0]!r} has {SUMMED!r} in its id, which marks the rows that sums "
            "adds. Leave such rows out of y and forecasts."
        )
    known = state.layout.ids if state else ()
    new = {sum_of(name, group) for group in groups for name in members}.difference(known)
    ids = (*known, *sorted(new, key=id_order))
    calendar = states[0].layout.calendar
    layout = (replace(state.layout, calendar=calendar) if state else Layout(calendar)).with_ids(ids)
    count = np.inf if state and state.settings.pooled else len(ids)
    settings = _settings(states[0].settings, params, count)
    if state is None:
        return TableState(layout, settings, Feeds.blank())
    has_new_levels = len(settings.coverage) > len(state.settings.coverage)
    if has_new_levels or (settings.pooled and not state.settings.pooled):
        state = state.with_settings(settings)
    return replace(state, layout=layout)


def _rows(
    calibration: Calibration, sources: list[Source], sent: list[Sent], model: Any, catch_up: bool
) -> tuple[Summands, Observed]:
    """The sums at the cutoffs and dates that a call touched, or to `catch_up` at all of them."""
    cutoffs = [each.cutoffs[model] for each in sent if model in each.cutoffs]
    dates = [each.changed for each in sent]
    if catch_up:
        cutoffs += [page.position for each in sources for page in each.ledger.entries.pages]
        dates += [page.position for each in sources for page in each.ledger.outcomes.pages]
    asked = np.unique(np.concatenate([NONE, *cutoffs]))

    # A new cutoff may aim at a date whose values came before it.
    last = max(source.ledger.spans.last_value.max(initial=NEVER) for source in sources)
    aimed_at = (asked[:, None] + np.arange(1, calibration.settings.horizon + 1)).ravel()
    observed = np.unique(np.concatenate([*dates, aimed_at[aimed_at <= last]]))

    count = len(calibration.state.keys)
    summands = summed_forecasts(sources, asked, count)
    summands = summands.take(summands.position >= calibration.state.positions()[summands.series])
    return summands, summed_outcomes(sources, observed, count)


def _table(
    model: Any,
    sent: list[Sent],
    summands: Summands,
    issued: Issued,
    observed: Observed,
    settings: Settings,
    params: dict[str, Any],
) -> pd.DataFrame:
    """One model's columns, with a row for each sum, cutoff and step."""
    own = next(each.models[model] for each in sent if model in each.models)
    mean, levels = per_set(summands.mean), own.replaced.values()
    results = bound_columns(issued, settings, params["whole_path"], mean, levels)
    columns = {} if own.point is None else {own.point: issued.forecast[:, 0]}
    columns |= columns_of(model, own, results)
    if (target := sent[0].spelling.target) is not None:
        row = rows_in(observed.outcomes, Dated(issued.series.astype(np.int64), issued.position))
        complete = np.r_[observed.complete, np.full((1, settings.horizon), np.nan)]
        columns[target] = complete[row, issued.step]
    keys = pd.MultiIndex.from_arrays([issued.series, issued.cutoff, issued.step + 1], names=KEYS)
    return pd.DataFrame(columns, keys)


def _labelled(
    tables: list[pd.DataFrame],
    sent: list[Sent],
    state: TableState,
    names: Names,
) -> pd.DataFrame:
    """Join the models, and give the rows the ids and dates that the user's table would have."""
    if not any(map(len, tables)) or not any(len(each.spelling.dates) for each in sent):
        return pd.DataFrame()
    spellings = [each.spelling for each in sent if len(each.spelling.dates)]
    asked = pd.concat([each.dates for each in spellings])
    asked = asked[~asked.index.duplicated()]
    if not spellings[0].has_cutoffs and asked.index.get_level_values("cutoff").nunique() > 1:
        raise ValueError(
            "Some series have no value at the last date of y, so their cutoff would be earlier, "
            f"and the sums would leave them out. Add a column {names.cutoff_col!r} to forecasts."
        )
    table = pd.concat(tables, axis=1).sort_index()
    table = table.loc[:, ~table.columns.duplicated()]  # each model has brought the outcomes
    table = table[table.index.droplevel("series").isin(asked.index)]
    series = table.index.get_level_values("series")

    ids = pd.DataFrame({names.id_col: state.labels()[series]}, dtype=object)
    ids = with_id_apart(ids, names.id_col, names.id_parts)
    spelled = spellings[0].id_columns
    ids = ids[[*spelled]].rename(columns=spelled)
    dates = asked.loc[table.index.droplevel("series")]
    return pd.concat([part.reset_index(drop=True) for part in (ids, dates, table)], axis=1)
