"""One call on one machine: from two tables to the next state and the bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..calibrator import settings_of
from ..common.arrays import HUGE, Array
from ..engine.events import SPREAD_COVERAGE, Origins
from ..engine.pooling import check_panel_size, keys_of, settle_pooling
from ..engine.settings import Settings
from .columns import Table
from .layout import Layout, Names, Rows
from .ledger import Ledger


@dataclass(frozen=True)
class TableState:
    """All that has been learned from the tables so far."""

    layout: Layout
    settings: Settings
    pooling: str
    ledgers: dict[str, Ledger]

    def report(self, id_col: str) -> pd.DataFrame:
        steps = range(1, self.settings.horizon + 1)
        levels = [list(self.ledgers), self.layout.ids, self.settings.coverage, steps]
        index = pd.MultiIndex.from_product(levels, names=["model", id_col, "level", "step"])
        tables = (pd.DataFrame(ledger.report()) for ledger in self.ledgers.values())
        return pd.concat(tables).set_axis(index.swaplevel(0, 1)).reset_index()

    def errors(self, id_col: str, cutoff_col: str, time_col: str) -> pd.DataFrame:
        calendar, tables = self.layout.calendar, []
        assert calendar
        for model, ledger in self.ledgers.items():
            series, position, step, error = ledger.engine.errors()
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
            "pooling": self.pooling,
            "ledgers": {model: ledger.export() for model, ledger in self.ledgers.items()},
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "TableState":
        settings, pooling = Settings(state["settings"]), state["pooling"]
        ledgers = {m: Ledger.restored(s, pooling, settings) for m, s in state["ledgers"].items()}
        return cls(Layout.restored(state["layout"]), settings, pooling, ledgers)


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
        state = TableState(layout, settings, pooling, {})
    settings, models = state.settings, _models(forecasts, names, params["models"], state)
    _check_steps(forecasts, names, rows, settings)
    _check_support(y, names, outcomes.y[:, 0], settings)
    so_far = len(rows.series) + max(
        (ledger.origins for ledger in state.ledgers.values()), default=0
    )
    check_panel_size(
        settings, state.pooling, len(layout.ids), len(rows.series), so_far, len(models)
    )

    ledgers, columns = {}, {}
    for model in models:
        ledger = state.ledgers.get(model) or Ledger.start(state.pooling, settings)
        ledger = ledger.grown(keys_of(layout.ids[len(ledger.totals) :]))
        _check_cutoffs(forecasts, names, rows, ledger.engine.earliest_origins(), layout)
        forecast = rows.by_origin(forecasts.numbers(model), settings.horizon)[..., None]
        spread = rows.by_origin(_spread(forecasts, model, settings), settings.horizon)
        origins = Origins(rows.series, rows.position, forecast, spread)
        ledgers[model], bounds = ledger.run(outcomes, origins, params["verbose"])
        for kind, ends in bounds.items():
            for level, pair in zip(settings.coverage, ends.swapaxes(0, 1), strict=True):
                for side, bound in zip(("lo", "hi"), pair, strict=True):
                    name = f"{model}{kind}-{side}-{100 * level:.10g}"
                    columns[name] = bound[rows.origin, rows.step - 1]
    return TableState(layout, settings, state.pooling, ledgers), columns


def _models(forecasts: Table, names: Names, named: Any, state: TableState) -> list[str]:
    named = [named] if isinstance(named, str) else named
    models = list(
        dict.fromkeys([*state.ledgers, *(forecasts.models(names) if named is None else named)])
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
    spread = np.abs(upper - lower) / 2 * ndtri(0.5 + SPREAD_COVERAGE / 2) / ndtri(0.5 + level / 2)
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
