"""One call on one machine: from two tables to the next state and the bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.ledger import newest
from ..calibration.limits import check_memory
from ..calibration.pooling import keys_of
from ..common.arrays import NEVER, Array
from ..common.batch import Batch, Cutoffs, Dated, Outcomes, per_set
from ..common.covariates import check_names
from ..distribution.own import given_intervals, own_quantiles, spread_of
from ..engine.settings import Settings
from . import feed_warnings
from .bounds import ModelBounds, bound_columns, bounds_by_row, long_columns, wide_columns
from .columns import Table
from .evidence import Evidence
from .forecasts import Forecast
from .issue_dates import run_in_order
from .keys import FOLD, PERIODS_AHEAD, UNDATED, Names
from .layout import ForecastRows, Layout
from .long import LEVEL, Long
from .reading import Reader
from .sent import Sent, Spelling, Summands, check_summable
from .state import TableState


def run_tables(
    state: TableState, params: dict[str, Any], y: Table, given: Table
) -> tuple[TableState, dict[Any, Array], Sent | None]:
    """Return the next state, the columns of bounds, and what sums need, if there are any.

    `state` is prepared for these tables.
    """
    names, settings, covariates = (
        Names.of(params),
        state.settings,
        check_names(params["covariates"]),
    )
    wanted = [params["models"]] if isinstance(params["models"], str) else params["models"]
    if summed := bool(params["sums"]):
        check_summable(y, given)
    long = _long_form(given, names, covariates)
    forecasts = long.wide if long else given
    layout, outcomes, rows = state.layout.read(y, forecasts, names)
    _check_steps(forecasts, names, rows, params["horizon"] or settings.horizon)
    wrong, problem = settings.impossible(outcomes.y[:, 0])
    if wrong.any():
        raise y.error(int(wrong.argmax()), names.target_col, problem)
    count, values = len(layout.ids), state.values()

    reading = _reading_of_keys(given, names, covariates)
    if long:
        made = long.forecasts(wanted)
    else:
        evidence = Evidence(forecasts, rows, values, outcomes)
        reader = Reader(forecasts, evidence, [*state.calibrations], state.columns)
        others = [*names[:4], *names.id_parts, *covariates, *y.stand_ins.values()]
        if names.censored_col is not None:
            others.append(names.censored_col)
        models = reader.models([*others, *given.stand_ins.values()], params | {"models": wanted})
        made = {name: model.forecast(forecasts) for name, model in models.items()}
        reading |= reader.reading

    # A model that is new starts with the values that the others have had.
    blank = replace(Calibration.blank(settings), ledger=values)
    calibrations = {m: state.calibrations.get(m, blank) for m in (*state.calibrations, *made)}
    dated = Dated(rows.series, rows.position)
    check_memory(
        [
            calibrations[model].job(dated, len(outcomes), count, own=bool(made[model].quantiles))
            for model in made
        ]
    )
    known = None
    if covariates and made:
        by_row = np.stack([forecasts.covariate(name) for name in covariates], axis=1)
        known = rows.by_cutoff(by_row, settings.horizon)

    results: dict[Any, ModelBounds] = {}
    summands: dict[Any, Summands] = {}
    for model, calibration in calibrations.items():
        if model not in made:
            calibrations[model] = calibration.while_absent(newest(outcomes))
            continue
        calibration = calibration.with_series(keys_of(layout.ids[len(calibration.state.keys) :]))
        cutoffs = _cutoffs(model, made[model], rows, settings)
        cutoffs.covariates = known
        reached = calibration.state.positions()
        counts = _cutoffs_that_count(cutoffs, reached)
        _check_cutoffs(
            forecasts, names, rows, np.where(counts, reached[rows.series], NEVER), layout
        )
        batch, issued_at = Batch(outcomes, cutoffs.take(counts)), rows.issued_at[counts]
        calibrations[model], issued = run_in_order(calibration, batch, issued_at, params["verbose"])
        mean = None
        if summed:
            summands[model] = Summands.of_sets(batch.cutoffs, issued, settings)
            mean = per_set(summands[model].mean)
        bounds = bound_columns(issued, settings, params["whole_path"], mean)
        results[model] = bounds_by_row(bounds, rows, counts, settings.horizon)

    columns = long_columns(long, results) if long else wide_columns(given, rows, models, results)
    feeds = state.feeds.after_rows(outcomes, dated, count)
    after = replace(state, layout=layout, feeds=feeds, calibrations=calibrations)
    problems = _problems(state, after, outcomes, rows)
    if PERIODS_AHEAD not in given:  # hubs ask for such rows
        problems["past"] = feed_warnings.rows_about_the_past(forecasts, rows.step)
    if "support" not in state.problems and settings.support is None:
        lowest = columns.values() if long and long.levels else _lowest(results)
        problems["support"] = feed_warnings.negative_bounds(after.values(), list(lowest))
    problems_now = feed_warnings.say_once(problems, state.problems)
    after = replace(after, problems=problems_now, columns=state.columns | reading)
    if not summed:
        return after, columns, None
    spelling = Spelling.of(forecasts, rows, names)
    return after, columns, Sent.of(values, after, outcomes, summands, models, spelling)


def _long_form(table: Table, names: Names, covariates: Any) -> Long | None:
    if LEVEL not in table:
        return None
    keys = (names.id_col, names.time_col, names.cutoff_col, FOLD, PERIODS_AHEAD)
    return Long.of(table, [key for key in keys if key in table], [*covariates, UNDATED])


def _reading_of_keys(table: Table, names: Names, covariates: Any) -> dict[Any, str]:
    roles = dict.fromkeys([names.id_col, *names.id_parts], "id")
    roles |= {names.time_col: "date", names.cutoff_col: "cutoff"}
    roles |= dict.fromkeys(covariates, "covariate")
    roles = {key: key for key in table.stand_ins} | roles
    roles = {table.stand_ins.get(key, key): role for key, role in roles.items() if key in table}
    return {column: roles.get(column, "not used") for column in table.users_columns}


def _lowest(results: dict[Any, ModelBounds]) -> list[Array]:
    return [each.by_level[min(each.by_level)] for each in results.values()]


def _problems(
    old: TableState, new: TableState, outcomes: Outcomes, rows: ForecastRows
) -> dict[str, str | None]:
    problems: dict[str, str | None] = {}
    if not old.layout.ids:
        if np.isnan(outcomes.y).all():
            problems["empty"] = "y holds only missing values, so nothing can be learned."
        problems["clocks"] = feed_warnings.own_clocks(outcomes, new.layout.last, rows.step)
    if "zeros" not in old.problems:
        problems["zeros"] = feed_warnings.zeros_left_out(new.values())
    if len(series := np.unique(rows.series)):
        problems["outcomes"] = feed_warnings.stopped_outcomes(new.feeds, series, new.layout.ids)
    return problems


def _cutoffs_that_count(cutoffs: Cutoffs, reached: Array) -> Array:
    """Which cutoffs count. Rows of another model's backtest are blank, and withdraw nothing."""
    last = np.r_[np.diff(cutoffs.series) > 0, True][: len(cutoffs.series)]
    blank = np.isnan(cutoffs.forecast).all(axis=(1, 2))
    latest = reached - 1
    np.maximum.at(latest, cutoffs.series[~blank], cutoffs.position[~blank])
    return ~blank | (last & (cutoffs.position > latest[cutoffs.series]))


def _cutoffs(model: Any, own: Forecast, rows: ForecastRows, settings: Settings) -> Cutoffs:
    forecast = rows.by_cutoff(own.point, settings.horizon)
    given = {level: rows.by_cutoff(each, settings.horizon) for level, each in own.quantiles.items()}
    quantiles = own_quantiles(forecast, given) if given.keys() - {0.5} else None
    if quantiles is None and settings.score.scaled:
        raise ValueError(
            f"conformity_score='scaled' needs the model's own interval, in columns such as "
            f"'{model}-lo-80' and '{model}-hi-80'."
        )
    spread = np.nan * forecast if quantiles is None else spread_of(quantiles)
    cutoffs = Cutoffs(rows.series, rows.position, forecast[..., None], spread, quantiles)
    if quantiles is not None:
        cutoffs.intervals = given_intervals(forecast, given, settings.coverage)
    return cutoffs


def _check_steps(forecasts: Table, names: Names, rows: ForecastRows, horizon: int) -> None:
    if (far := rows.step > horizon).any():
        step = rows.step[far.argmax()]
        problem = (
            f"which is {step} steps after its cutoff, but horizon is {horizon}. Drop the row, or "
            f"call reconfigure(horizon={rows.step.max()})."
        )
        if names.cutoff_col not in forecasts:
            problem += f" With no {names.cutoff_col!r} column, that is the series' last date in y."
        raise forecasts.error(int(far.argmax()), names.time_col, problem)


def _check_cutoffs(
    forecasts: Table, names: Names, rows: ForecastRows, earliest: Array, layout: Layout
) -> None:
    early = (rows.position < earliest)[rows.cutoff_number]
    if early.any():
        number = rows.cutoff_number[early.argmax()]
        dates = np.array([rows.position[number], earliest[number]])
        cutoff, reached = layout.calendar.labels(dates)
        problem = (
            f"whose cutoff, {cutoff}, is earlier than what the calibrator has learned from, "
            f"{reached}. Send only that cutoff and later ones. Beside a new model's backtest, "
            "leave the other models out, or NaN."
        )
        raise forecasts.error(int(early.argmax()), names.id_col, problem)
