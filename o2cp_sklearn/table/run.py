"""One call on one machine: from two tables to the next state and the bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.covariates import check_names
from ..common.stretch import Origins, Outcomes, no_origins, updated
from ..distribution.own import own_quantiles, spread_of
from ..engine.calibration import Calibration
from ..engine.events import SILENT
from ..engine.journal import Journal
from ..engine.pooling import check_panel_size, keys_of
from ..engine.settings import Settings
from .columns import Table
from .feed_warnings import own_clocks, say_once, stopped_outcomes, zeros_left_out
from .keys import Names
from .layout import Layout, Rows
from .results import issue_bounds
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
    models = find_models(forecasts, others, wanted, [*state.journals], params["quantile_cols"])
    _check_steps(forecasts, names, rows, params["horizon"] or settings.horizon)
    wrong, problem = settings.impossible(outcomes.y[:, 0])
    if wrong.any():
        raise y.error(int(wrong.argmax()), names.target_col, problem)
    so_far = max((each.current.origins for each in state.journals.values()), default=0)
    count = len(rows.series)
    check_panel_size(settings, len(layout.ids), count, so_far + count, len(models))
    known = None
    if covariates and models:
        by_row = np.stack([forecasts.covariate(name) for name in covariates], axis=1)
        known = rows.by_origin(by_row, settings.horizon)

    before = state.history.grown(len(layout.ids))
    news, corrections = before.sift(outcomes.take(~np.isnan(outcomes.y[:, 0])))
    journals: dict[Any, Journal] = {}
    columns: dict[Any, Array] = {}
    for model in state.journals | models:
        journal = state.journals.get(model) or Journal.of(Calibration(settings))
        if model not in models:
            journals[model] = _while_absent(journal, news, corrections)
            continue
        journal = journal.grown(keys_of(layout.ids[len(journal.current.keys) :]))
        journal, reached = journal.corrected(corrections), journal.current.positions()
        origins = _origins(forecasts, model, models[model], rows, settings)
        origins = origins._replace(covariates=known)
        made = _made(origins, reached)
        _check_cutoffs(forecasts, names, rows, np.where(made, reached[rows.series], NEVER), layout)
        unheard = updated(before.since(reached), news)  # a model may be new, or back
        journals[model], by_ending, by_level = issue_bounds(
            journal, unheard, origins.take(made), params["verbose"]
        )
        bounds = {f"{model}-{ending}": bound for ending, bound in by_ending.items()}
        levels = {name: round(level, 12) for name, level in models[model].replaced.items()}
        bounds = {name: by_level[p] for name, p in levels.items() if p in by_level} | bounds
        columns |= {name: rows.by_row(bound, made) for name, bound in bounds.items()}

    history, problems = before.after(news, rows.series, rows.position), {}
    if not state.layout.ids:
        problems["clocks"] = own_clocks(outcomes, layout.last, rows.step)
    if "zeros" not in state.problems:
        problems["zeros"] = zeros_left_out(history)
    if count:
        problems["outcomes"] = stopped_outcomes(history, np.unique(rows.series), layout.ids)
    lasting = say_once(problems, state.problems)
    state = replace(state, layout=layout, history=history, journals=journals, problems=lasting)
    return state, columns


def _while_absent(journal: Journal, news: Outcomes, corrections: Outcomes) -> Journal:
    """A model with no column hears only of the outcomes that its open sets wait for."""
    calibration = journal.current
    news, corrections = (
        each.take(each.series < len(calibration.keys)) for each in (news, corrections)
    )
    horizon = calibration.settings.horizon
    news = news.take(news.position <= calibration.positions()[news.series] + horizon)
    if not len(news.series):
        return journal
    return journal.corrected(corrections).run(news, no_origins(horizon, 1), SILENT)[0]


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
