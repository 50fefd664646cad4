"""One call on one machine: from two tables to the next state and the bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.calibration import Calibration
from ..calibration.limits import Call, check_memory
from ..calibration.pooling import keys_of
from ..calibration.state import State
from ..common.arrays import NEVER, Array
from ..common.batch import Batch, Dated, Origins, Outcomes, updated
from ..common.covariates import check_names
from ..distribution.own import own_quantiles, spread_of
from ..engine.settings import Settings
from .bounds import bound_columns
from .columns import Table
from .feed_warnings import own_clocks, say_once, stopped_outcomes, zeros_left_out
from .keys import Names
from .layout import Layout, Rows
from .spellings import Model, find_models
from .state import TableState


def run_tables(
    state: TableState, params: dict[str, Any], y: Table, forecasts: Table
) -> tuple[TableState, dict[Any, Array]]:
    """Return the next state, and the columns of bounds. `state` is prepared for these tables."""
    names, settings = Names.of(params), state.settings
    layout, outcomes, rows = state.layout.read(y, forecasts, names)
    covariates = check_names(params["covariates"])
    wanted = [params["models"]] if isinstance(params["models"], str) else params["models"]
    others = [*names, *covariates, *y.stand_ins, *forecasts.stand_ins]
    models = find_models(forecasts, others, wanted, [*state.calibrations], params["quantile_cols"])
    _check_steps(forecasts, names, rows, params["horizon"] or settings.horizon)
    wrong, problem = settings.impossible(outcomes.y[:, 0])
    if wrong.any():
        raise y.error(int(wrong.argmax()), names.target_col, problem)
    blank, count = Calibration.correctable(State(settings)), len(layout.ids)
    calibrations = {m: state.calibrations.get(m, blank) for m in (*state.calibrations, *models)}
    cutoffs = Dated(rows.series, rows.position)
    check_memory([Call(calibrations[model], count, len(outcomes), cutoffs) for model in models])
    known = None
    if covariates and models:
        by_row = np.stack([forecasts.covariate(name) for name in covariates], axis=1)
        known = rows.by_origin(by_row, settings.horizon)

    before = state.history.grown(count)
    news = before.news(outcomes)
    columns: dict[Any, Array] = {}
    for model, calibration in calibrations.items():
        if model not in models:
            calibrations[model] = _while_absent(calibration, news)
            continue
        calibration = calibration.with_series(keys_of(layout.ids[len(calibration.state.keys) :]))
        origins = _origins(forecasts, model, models[model], rows, settings)
        origins.covariates = known
        reached = calibration.state.positions()
        made = _made(origins, reached)
        _check_cutoffs(forecasts, names, rows, np.where(made, reached[rows.series], NEVER), layout)
        # A model that is new, or back, also hears of the values that it has missed.
        batch = Batch(updated(before.since(reached), news), origins.take(made))
        calibrations[model], issued = calibration.run(batch, verbose=params["verbose"])[:2]

        by_ending, by_level = bound_columns(issued, settings)
        bounds = {f"{model}-{ending}": bound for ending, bound in by_ending.items()}
        levels = {name: round(level, 12) for name, level in models[model].replaced.items()}
        bounds = {name: by_level[p] for name, p in levels.items() if p in by_level} | bounds
        for name, bound in bounds.items():
            columns[name] = rows.by_row(bound, made, settings.horizon)

    history, feeds = before.after(news), state.feeds.after_rows(news, cutoffs, count)
    after = replace(state, layout=layout, history=history, feeds=feeds, calibrations=calibrations)
    return replace(after, problems=_warn_of_feed(state, after, outcomes, rows)), columns


def _warn_of_feed(
    old: TableState, new: TableState, outcomes: Outcomes, rows: Rows
) -> frozenset[str]:
    problems = {}
    if not old.layout.ids:
        problems["clocks"] = own_clocks(outcomes, new.layout.last, rows.step)
    if "zeros" not in old.problems:
        problems["zeros"] = zeros_left_out(new.history)
    if len(rows.series):
        problems["outcomes"] = stopped_outcomes(new.feeds, np.unique(rows.series), new.layout.ids)
    return say_once(problems, old.problems)


def _while_absent(calibration: Calibration, news: Outcomes) -> Calibration:
    """A model with no column hears only of the outcomes that its open sets wait for."""
    state = calibration.state
    news = news.take(news.series < len(state.keys))
    news = news.take(news.position <= state.positions()[news.series] + state.settings.horizon)
    return (
        calibration.run(Batch(news, state.no_rows().origins)).calibration
        if len(news)
        else calibration
    )


def _made(origins: Origins, reached: Array) -> Array:
    """Which origins count. Rows of another model's backtest are blank, and withdraw nothing."""
    last = np.r_[np.diff(origins.series) > 0, True][: len(origins.series)]
    blank = np.isnan(origins.forecast).all(axis=(1, 2))
    return ~blank | (last & (origins.position >= reached[origins.series]))


def _origins(forecasts: Table, model: Any, own: Model, rows: Rows, settings: Settings) -> Origins:
    forecast = rows.by_origin(forecasts.numbers(model), settings.horizon)
    given = {
        level: rows.by_origin(forecasts.numbers(name, infinite=True), settings.horizon)
        for name, level in own.quantiles.items()
    }
    quantiles = own_quantiles(forecast, given) if given.keys() - {0.5} else None
    if quantiles is None and settings.score.scaled:
        raise ValueError(
            f"conformity_score='scaled' needs the model's own interval, in columns such as "
            f"'{model}-lo-80' and '{model}-hi-80'; forecasts has {forecasts.columns}."
        )
    spread = np.nan * forecast if quantiles is None else spread_of(quantiles)
    return Origins(rows.series, rows.position, forecast[..., None], spread, quantiles)


def _check_steps(forecasts: Table, names: Names, rows: Rows, horizon: int) -> None:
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
    forecasts: Table, names: Names, rows: Rows, earliest: Array, layout: Layout
) -> None:
    early = (rows.position < earliest)[rows.origin]
    if early.any():
        origin = rows.origin[early.argmax()]
        dates = np.array([rows.position[origin], earliest[origin]])
        cutoff, reached = layout.calendar.labels(dates)
        problem = (
            f"whose cutoff, {cutoff}, is earlier than what the calibrator has learned from, "
            f"{reached}. Send only that cutoff and later ones. Beside a new model's backtest, "
            "leave the other models out, or NaN."
        )
        raise forecasts.error(int(early.argmax()), names.id_col, problem)
