"""One call on one machine: from two tables to the next state and the bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..calibrator import settings_of
from ..common.arrays import HUGE, Array
from ..common.stretch import Origins
from ..distribution.learned import NORMAL_SPREAD
from ..engine.calibration import Calibration
from ..engine.migration import migrated_calibration, migrated_settings
from ..engine.pooling import check_panel_size, keys_of, settle_pooling
from ..engine.settings import Settings
from .columns import Table
from .layout import Layout, Names, Rows
from .results import issue_bounds, report_columns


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
        index = pd.MultiIndex.from_product(levels, names=["model", id_col, "level", "step"])
        tables = (pd.DataFrame(report_columns(each)) for each in self.calibrations.values())
        return pd.concat(tables).set_axis(index.swaplevel(0, 1)).reset_index()

    def errors(self, id_col: str, cutoff_col: str, time_col: str) -> pd.DataFrame:
        calendar, tables = self.layout.calendar, []
        assert calendar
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
) -> tuple[TableState, dict[str, Array]]:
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
    settings, models = state.settings, _models(forecasts, names, params["models"], state)
    _check_steps(forecasts, names, rows, settings)
    _check_support(y, names, outcomes.y[:, 0], settings)
    so_far = max((each.origins for each in state.calibrations.values()), default=0)
    count = len(rows.series)
    check_panel_size(settings, len(layout.ids), count, so_far + count, len(models))

    outcomes, calibrations, columns = outcomes.take(~np.isnan(outcomes.y[:, 0])), {}, {}
    for model in models:
        calibration = state.calibrations.get(model) or Calibration(settings)
        calibration = calibration.grown(keys_of(layout.ids[len(calibration.keys) :]))
        _check_cutoffs(forecasts, names, rows, calibration.positions(), layout)
        forecast = rows.by_origin(forecasts.numbers(model), settings.horizon)[..., None]
        spread = rows.by_origin(_spread(forecasts, model, settings), settings.horizon)
        origins = Origins(rows.series, rows.position, forecast, spread)
        calibrations[model], bounds = issue_bounds(
            calibration, outcomes, origins, params["verbose"]
        )
        for suffix, bound in bounds.items():
            columns[f"{model}-{suffix}"] = bound[rows.origin, rows.step - 1]
    return TableState(layout, settings, calibrations), columns


def _models(forecasts: Table, names: Names, named: Any, state: TableState) -> list[str]:
    named = [named] if isinstance(named, str) else named
    models = list(
        dict.fromkeys([*state.calibrations, *(forecasts.models(names) if named is None else named)])
    )
    for model in models:
        forecasts.require(model, "models")
    if not models:
        raise ValueError(
            f"forecasts has no column of numbers to calibrate among {forecasts.columns}. Convert "
            "text with pd.to_numeric."
        )
    return models


def _spread(forecasts: Table, model: str, settings: Settings) -> Array:
    """Half the model's own interval, as if it were of `SPREAD_COVERAGE`; NaN without one."""
    own = forecasts.own_levels(model)
    if not own and settings.score.scaled:
        raise ValueError(
            f"conformity_score='scaled' needs the model's own interval, in columns such as "
            f"'{model}-lo-80' and '{model}-hi-80'; forecasts has {forecasts.columns}."
        )
    if not own:
        return np.full(len(forecasts), np.nan)
    level = min(sorted(own), key=lambda level: abs(level - 0.9))
    lower, upper = map(forecasts.numbers, own[level])
    spread = np.abs(upper - lower) / 2 * NORMAL_SPREAD / ndtri(0.5 + level / 2)
    return np.where(spread >= 1 / HUGE, spread, np.nan)


def _check_steps(forecasts: Table, names: Names, rows: Rows, settings: Settings) -> None:
    if (far := rows.step > settings.horizon).any():
        step = rows.step[far.argmax()]
        problem = (
            f"which is {step} steps after its cutoff, but horizon is {settings.horizon}. Drop the "
            f"row, or start again with horizon={rows.step.max()}."
        )
        raise forecasts.error(int(far.argmax()), names.time_col, problem)


def _check_support(y: Table, names: Names, values: Array, settings: Settings) -> None:
    lowest, highest = settings.support or (-np.inf, np.inf)
    if (outside := (values < lowest) | (values > highest)).any():
        problem = f"outside support={settings.support}. Widen it, or replace the value with NaN."
        raise y.error(int(outside.argmax()), names.target_col, problem)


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
