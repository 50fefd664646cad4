"""One call on one machine: from two tables to the next state and the bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..calibrator import settings_of
from ..common.arrays import Array
from ..common.covariates import check_names
from ..common.stretch import Origins
from ..distribution.own import own_quantiles, spread_of
from ..engine.calibration import Calibration
from ..engine.migration import migrated_calibration, migrated_settings
from ..engine.pooling import check_panel_size, keys_of, settle_pooling
from ..engine.settings import Settings
from .columns import Table
from .keys import Names
from .layout import Layout, Rows
from .results import issue_bounds, report_columns
from .spellings import Model, find_models


@dataclass(frozen=True)
class TableState:
    """All that has been learned from the tables so far."""

    layout: Layout
    settings: Settings
    calibrations: dict[str, Calibration]  # by model

    @property
    def pooling(self) -> str:
        return "global" if self.settings.pooled else "local"

    def report(self, id_col: str) -> pd.DataFrame:
        steps = range(1, self.settings.horizon + 1)
        levels = [list(self.calibrations), self.layout.ids, self.settings.coverage, steps]
        table = pd.concat(pd.DataFrame(report_columns(each)) for each in self.calibrations.values())
        id_col = _apart(id_col, "series", ["model", "level", "step", *table.columns])
        index = pd.MultiIndex.from_product(levels, names=["model", id_col, "level", "step"])
        asked = index.isin(self.settings.intervals, "level")  # the others are for quantiles
        return table.set_axis(index.swaplevel(0, 1))[asked].reset_index()

    def errors(self, id_col: str, cutoff_col: str, time_col: str) -> pd.DataFrame:
        calendar, tables = self.layout.calendar, []
        assert calendar
        id_col, cutoff_col, time_col = (
            _apart(name, kind, ["model", "step", "error"])
            for name, kind in ((id_col, "series"), (cutoff_col, "date"), (time_col, "date"))
        )
        for model, calibration in self.calibrations.items():
            series, position, step, error = calibration.errors()
            columns = {id_col: pd.Index(self.layout.ids)[series], "model": model}
            columns |= {
                cutoff_col: calendar.labels(position - step),
                time_col: calendar.labels(position),
            }
            table = pd.DataFrame(columns | {"step": step, "error": error[:, 0]})
            tables.append(table.iloc[np.lexsort((step, position, series))])
        return pd.concat(tables)

    def export(self) -> dict[str, Any]:
        return {
            "layout": self.layout.export(),
            "settings": self.settings.params,
            "calibrations": {model: each.export() for model, each in self.calibrations.items()},
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "TableState":
        layout = Layout.restored(state["layout"])
        if "ledgers" not in state:
            calibrations = {m: Calibration.restored(s) for m, s in state["calibrations"].items()}
            return cls(layout, Settings(state["settings"]), calibrations)
        settings = migrated_settings(state["settings"], state["pooling"], [])  # from format 2
        calibrations = {
            model: migrated_calibration(old, old["engine"], settings, 1, None)
            for model, old in state["ledgers"].items()
        }
        return cls(layout, settings, calibrations)


def run_tables(
    state: TableState | None, params: dict[str, Any], y: Table, forecasts: Table
) -> tuple[TableState, dict[Any, Array]]:
    """Return the next state, and the columns of bounds."""
    names = Names(*(params[option] for option in Names._fields))
    for table in (y, forecasts) if state is None else ():
        if not len(table):
            raise ValueError(f"{table.name} has no rows, and the first call needs some.")
    layout, outcomes, rows = (state.layout if state else Layout()).read(
        y, forecasts, names, params["freq"]
    )
    assert layout.calendar
    if state is None:
        settings = settings_of(params, horizon=int(rows.step.max()), sp=layout.calendar.season())
        pooling = settle_pooling(params["pooling"], settings, len(np.unique(rows.series)))
        state = TableState(layout, settings.with_pooling(pooling), {})
    settings, covariates = state.settings, check_names(params["covariates"])
    wanted = [params["models"]] if isinstance(params["models"], str) else params["models"]
    others = [*names, *covariates, *y.stand_ins, *forecasts.stand_ins]
    models = find_models(forecasts, others, wanted, [*state.calibrations], params["quantile_cols"])
    _check_steps(forecasts, names, rows, settings)
    wrong, problem = settings.impossible(outcomes.y[:, 0])
    if wrong.any():
        raise y.error(int(wrong.argmax()), names.target_col, problem)
    so_far = max((each.origins for each in state.calibrations.values()), default=0)
    count = len(rows.series)
    check_panel_size(settings, len(layout.ids), count, so_far + count, len(models))

    outcomes, calibrations = outcomes.take(~np.isnan(outcomes.y[:, 0])), {}
    columns: dict[Any, Array] = {}
    known = None
    if covariates:
        by_row = np.stack([forecasts.covariate(name) for name in covariates], axis=1)
        known = rows.by_origin(by_row, settings.horizon)
    for model, own in models.items():
        calibration = state.calibrations.get(model) or Calibration(settings)
        calibration = calibration.grown(keys_of(layout.ids[len(calibration.keys) :]))
        _check_cutoffs(forecasts, names, rows, calibration.positions(), layout)
        origins = _origins(forecasts, model, own, rows, settings)._replace(covariates=known)
        calibrations[model], by_ending, by_level = issue_bounds(
            calibration, outcomes, origins, params["verbose"]
        )
        bounds = {f"{model}-{ending}": bound for ending, bound in by_ending.items()}
        levels = {name: round(level, 12) for name, level in own.replaced.items()}
        bounds = {name: by_level[p] for name, p in levels.items() if p in by_level} | bounds
        columns |= {name: bound[rows.origin, rows.step - 1] for name, bound in bounds.items()}
    return TableState(layout, settings, calibrations), columns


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


def _apart(name: str, kind: str, taken: list[str]) -> str:
    """A user's column keeps its name in a report, unless the report has one of that name."""
    return f"{kind}_{name}" if name in taken else name


def _check_steps(forecasts: Table, names: Names, rows: Rows, settings: Settings) -> None:
    if (far := rows.step > settings.horizon).any():
        step = rows.step[far.argmax()]
        problem = (
            f"which is {step} steps after its cutoff, but horizon is {settings.horizon}. Drop the "
            f"row, or start again with horizon={rows.step.max()}."
        )
        raise forecasts.error(int(far.argmax()), names.time_col, problem)


def _check_cutoffs(
    forecasts: Table, names: Names, rows: Rows, earliest: Array, layout: Layout
) -> None:
    early = (rows.position < earliest[rows.series])[rows.origin]
    if early.any() and layout.calendar:
        origin = rows.origin[early.argmax()]
        dates = np.array([rows.position[origin], earliest[rows.series[origin]]])
        cutoff, reached = layout.calendar.labels(dates)
        problem = (
            f"whose cutoff, {cutoff}, is earlier than what the calibrator has learned from, "
            f"{reached}. Send only that cutoff and later ones, or start a new calibrator."
        )
        raise forecasts.error(int(early.argmax()), names.id_col, problem)
