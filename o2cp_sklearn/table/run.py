"""One call on one machine: from two tables to the next state and the bounds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calibration.calibration import Calibration
from ..calibration.combining import COMBINED
from ..calibration.ledger import newest
from ..calibration.limits import check_memory
from ..common.arrays import NEVER, Array
from ..common.batch import Dated, Outcomes
from ..common.covariates import categories_in, check_names
from ..engine.settings import Settings
from ..reports.bounds import ModelBounds
from . import feed_warnings, hubs
from .broken_columns import broken_columns
from .call import Call
from .column_names import wanted_models
from .columns import Table
from .combining import Mixing, check_combining, mixture_of
from .cutoffs import check_cutoffs, check_steps, cutoffs_of, cutoffs_that_count, has_forecast
from .forecasts import Model
from .key_names import FOLD, FROM_HUB, LEVEL, PERIODS_AHEAD, UNDATED, Names
from .layout import ForecastRows
from .leaks import check_for_leaks
from .long import Long, levels_of, models_of
from .reading import Reading
from .sent import Sent, Spelling, check_summable
from .stacking import Stack
from .state import TableState
from .support import check_whole, limits_in, within_support
from .wide import Stacked, Wide
from .zero_rows import check_zero_rows


class Ran(NamedTuple):
    state: TableState
    columns: dict[Any, Array]  # of bounds, for the rows that were given
    added: pd.DataFrame | None  # see `added_rows.py`
    sent: Sent | None  # what sums need, if there are any


def run_tables(
    state: TableState,
    params: dict[str, Any],
    names: Names,
    reading: Reading,
    y: Table,
    given: Table,
) -> Ran:
    """`state` and `reading` are planned for these tables."""
    settings, covariates = state.settings, check_names(params["covariates"])
    if summed := bool(params["sums"]):
        check_summable(y, given)
    form = _form_of(given, params, names, reading, settings)
    forecasts, values = form.wide, state.values()
    layout, outcomes, rows = state.layout.read(y, forecasts, names)
    made, limits = form.forecasts(), limits_in(forecasts, settings)

    # Refuse or name what is wrong with the tables, before the slow part.
    check_steps(forecasts, names, rows, params["horizon"] or settings.horizon)
    check_combining(given, list(made), state.calibrations, params["combine"])
    check_whole(y, names.target_col, settings)
    new = {name: own.point for name, own in made.items() if name not in state.calibrations}
    if new and len(forecasts):
        copies = {c: forecasts.as_floats(c) for c in reading.unused_outcomes() if c in forecasts}
        check_for_leaks(new, copies, rows, values, outcomes)
    ledgers = [each.ledger for each in state.calibrations.values()] or [values]
    outcomes = within_support(outcomes, rows, limits, ledgers, layout)
    check_zero_rows(layout, rows, [own.point for own in made.values()], values, outcomes)

    # A model that is new starts with the values that the others have had.
    blank = replace(Calibration.blank(settings), ledger=values)
    calibrations = {m: state.calibrations.get(m, blank) for m in (*state.calibrations, *made)}
    mixture = mixture_of(calibrations, blank) if params["combine"] and made else None
    dated, count = Dated(rows.series, rows.position), len(layout.ids)
    sizes = dated, len(outcomes), count
    jobs = [calibrations[m].job(*sizes, own=bool(made[m].quantiles)) for m in made]
    check_memory([*jobs, mixture.job(*sizes)] if mixture else jobs)
    known = None
    if covariates and made:
        by_row = np.stack([forecasts.covariate(name) for name in covariates], axis=1)
        known = rows.by_cutoff(by_row, settings.horizon)
        categories = categories_in(map(forecasts.series, covariates))
        state = replace(state, categories=state.categories | categories)
    limits_of = dict.fromkeys(made, limits)
    if FROM_HUB in given and len(settings.quantiles) and settings.support is None:
        signed = hubs.can_be_negative(rows, values, outcomes)
        limits_of = {model: hubs.floor_of(own, signed) for model, own in made.items()}

    call = Call(params, layout, rows, outcomes)
    mixing = Mixing(call, mixture, known) if mixture else None
    input_levels = {*levels_of(given), *reading.levels()}
    problems: dict[str, str | None] = {}
    for model, own in made.items():
        calibration = call.with_all_series(calibrations[model])
        cutoffs = cutoffs_of(model, own, rows, settings, limits_of[model])
        cutoffs.covariates = known
        reached = calibration.state.positions()
        counts = cutoffs_that_count(cutoffs, reached)
        check_cutoffs(forecasts, names, rows, np.where(counts, reached[rows.series], NEVER), layout)
        levels = input_levels & own.quantiles.keys()
        calibrations[model], issued = call.run(model, calibration, cutoffs, counts, levels)
        if mixing:
            mixing.add(model, counts, issued)

        # Where rows name their model, one that has none tonight is absent, and not broken.
        sent = counts if isinstance(form, Wide) else counts & has_forecast(cutoffs)
        problems |= broken_columns(model, calibrations[model].ledger, dated.take(sent), covariates)

    columns, added, models = form.columns(call.results, rows.step), None, reading.models
    if mixing:
        calibrations[COMBINED], point = mixing.run(calibrations, limits_of.values(), input_levels)
        more, added = form.combined(point, call.results[COMBINED])
        columns, models = columns | more, models | {COMBINED: Model(COMBINED)}
    for model in calibrations.keys() - call.results.keys():
        calibrations[model] = calibrations[model].while_absent(newest(outcomes))

    feeds = state.feeds.after_rows(outcomes, dated, count)
    after = replace(state, layout=layout, feeds=feeds, calibrations=calibrations)
    problems |= _problems(state, after, outcomes, rows, call.results)
    if PERIODS_AHEAD not in given:  # hubs ask for such rows
        problems["past"] = feed_warnings.rows_about_the_past(forecasts, rows.step)
    after = replace(after, problems=feed_warnings.say_once(problems, state.problems))
    if not summed:
        return Ran(after, columns, added, None)
    spelling = Spelling.of(forecasts, rows, names)
    return Ran(
        after, columns, added, Sent.of(values, after, outcomes, call.summands, models, spelling)
    )


def _form_of(
    table: Table, params: dict[str, Any], names: Names, reading: Reading, settings: Settings
) -> Wide | Stacked | Long:
    wide = Wide(table, reading.models)
    if not names.long and reading.model_col is None:
        return wide
    keys = (names.id_col, names.time_col, names.cutoff_col, FOLD, PERIODS_AHEAD)
    others = [*check_names(params["covariates"]), *filter(None, settings.limit_columns)]
    others += [UNDATED, LEVEL]
    model = models_of(table) if names.long else table.coded(reading.model_col)
    stack = Stack.of(table, model, wanted_models(params), [k for k in keys if k in table], others)
    stack = stack._replace(id_parts=names.id_parts)
    if names.long:
        return Long.of(stack)
    stack.check_unique(names.time_col, np.arange(len(table)))
    return Stacked(stack, wide, reading.model_col)


def _problems(
    old: TableState,
    new: TableState,
    outcomes: Outcomes,
    rows: ForecastRows,
    results: dict[Any, ModelBounds],
) -> dict[str, str | None]:
    problems: dict[str, str | None] = {}
    if not old.layout.ids:
        if len(outcomes) and np.isnan(outcomes.y).all():  # a task on Dask may have no series
            problems["empty"] = "y holds only missing values, so nothing can be learned."
        problems["clocks"] = feed_warnings.own_clocks(outcomes, new.layout.last, rows.step)
    if len(series := np.unique(rows.series)):
        problems["outcomes"] = feed_warnings.stopped_outcomes(new.feeds, series, new.layout.ids)
    if "support" not in old.problems and old.settings.support is None:
        lowest = [each.by_level[min(each.by_level)] for each in results.values()]
        problems["support"] = feed_warnings.negative_bounds(new.values(), lowest)
    return problems
