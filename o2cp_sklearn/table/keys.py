"""Where a table keeps its ids, dates and outcomes: in columns, in its index, or nowhere."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calibration.ids import bare
from ..common.arrays import Array
from ..common.checks import as_typed
from ..common.covariates import check_names
from .columns import Table, combined, text_of

# The names of Chronos, AutoGluon and skforecast.
OTHER_NAMES = {
    "id_col": ("item_id", "level"),
    "time_col": ("timestamp",),
    "target_col": ("target",),
    "cutoff_col": (),
}
# Forecast hubs and scoringutils have further ones. In a hub, `target` is a label and no outcome.
ISSUE_DATES = ("reference_date", "origin_date", "forecast_date")
HUB_NAMES = {
    "id_col": (*OTHER_NAMES["id_col"], "location"),
    "time_col": (*OTHER_NAMES["time_col"], "target_end_date", "target_date", "date"),
    "target_col": ("observation", "oracle_value", "observed", "true_value", "value"),
    "cutoff_col": ISSUE_DATES,
}
LEVEL_COLUMNS, SAMPLE_COLUMNS = ("output_type_id", "quantile_level", "quantile"), ("sample_id",)
VALUE_COLUMNS = ("value", "predicted", "prediction")
MODEL_COLUMNS = ("model_id", "model", ".model", "model_name")
TARGET_LABELS = ("target", "target_variable", "target_type", "target_name", "variable")
FOLD, HORIZON, VERSION, OUTPUT_TYPE = "fold", "horizon", "as_of", "output_type"

# Keys that we add to a long table. A row that is a draw has the level DRAW.
LEVEL, VALUE, MODEL, DRAW_ID, FROM_HUB = "the level", "the value", "the model", "the draw", "a hub"
DRAW = -1.0
# The first holds a hub's `horizon` as numbers. The second marks a table with no target date, whose
# dates are then the issue date plus the horizon.
PERIODS_AHEAD, UNDATED = "the horizon", "no target date"


class Names(NamedTuple):
    """The columns, under the names of their options."""

    id_col: str  # for an id of several columns, a name for all of them
    time_col: str
    target_col: str
    cutoff_col: str
    level_col: str | None = None
    value_col: str | None = None
    sample_col: str | None = None  # of a long table
    censored_col: str | None = None
    id_parts: tuple[str, ...] = ()
    # These depend on the tables.
    long: bool = False  # whether the forecasts have a row for each quantile or draw
    labels: tuple[str, ...] = ()  # other columns that may say what a row is of

    @classmethod
    def of(cls, params: dict[str, Any]) -> "Names":
        names = cls(*(params.get(option) for option in OPTIONS))  # type: ignore[arg-type]
        if isinstance(params.get("sample_col"), list | tuple):
            names = names._replace(sample_col=None)
        if isinstance(parts := params["id_col"], list | tuple):
            if not parts or len(set(parts)) < len(parts):
                raise ValueError(f"id_col must name distinct columns, got {parts!r}.")
            several = len(parts) > 1
            whole = " and ".join(map(str, parts)) if several else parts[0]
            names = names._replace(id_col=whole, id_parts=tuple(parts) if several else ())
        return names

    def for_tables(self, y: Iterable[Any], forecasts: Iterable[Any], covariates: Any) -> "Names":
        """Take the names of the tables' columns."""
        seen, asked = {*map(text_of, y)}, {*map(text_of, forecasts)}
        has_levels = self.level_col or self.sample_col or asked & {*LEVEL_COLUMNS, *SAMPLE_COLUMNS}
        long = bool(has_levels and (self.value_col or asked & {*VALUE_COLUMNS}))
        # In a hub, every column that has no other meaning says what is forecast.
        labels = asked & (seen | {*TARGET_LABELS}) if long else asked & seen & {*TARGET_LABELS}
        meant = [*self[: len(OPTIONS)], *self.id_parts, *check_names(covariates), *NO_LABELS]
        labels = {name for name in labels if not name.startswith("unnamed: ")}
        return self._replace(long=long, labels=tuple(sorted(labels - {*map(text_of, meant)})))


OPTIONS = Names._fields[:-3]
NO_LABELS = (
    *(*HUB_NAMES["time_col"], *HUB_NAMES["target_col"], *ISSUE_DATES, HORIZON, VERSION),
    *(*LEVEL_COLUMNS, *SAMPLE_COLUMNS, *VALUE_COLUMNS, *MODEL_COLUMNS, OUTPUT_TYPE, "index", ""),
)


def find_keys(table: Table, names: Names) -> Table:
    """Return the rows that count, answering to `names`, or say which is missing.

    The table may lack the id.
    """
    is_y, hub = table.name == "y", names.long
    if is_y:
        # With no outcome under the usual names, it may be a hub's target data.
        target = table.spelled_as("target")
        has_target = target is not None and table.holds_numbers(target)
        hub |= table.spelled_as(names.target_col) is None and not has_target
        if not hub or has_target:
            _find_key(table, names.target_col, OTHER_NAMES["target_col"])
        table = _without_chances(table)
    else:
        table = _quantiles_and_draws(table, names)
    for option in ("id_col", "time_col", "target_col" if is_y else "cutoff_col"):
        others = (HUB_NAMES if hub else OTHER_NAMES)[option]
        _find_key(table, getattr(names, option), others)
    if hub and not is_y:
        table = _with_horizon(table, names)
    _find_time_in_index(table, names.time_col)

    table.require(names.time_col, "time_col")
    if is_y or names.cutoff_col != "cutoff":
        option = "target_col" if is_y else "cutoff_col"
        table.require(getattr(names, option), option)
    if is_y and names.censored_col is not None:
        _find_key(table, names.censored_col, ())
        table.require(names.censored_col, "censored_col")
    table = _without_empty_rows(table, names)
    if names.id_parts:
        _join_id(table, names)
    return table


def has_issue_dates(forecasts: Table, names: Names) -> bool:
    """Whether the column of cutoffs may hold a later date than the last that the model knew."""
    column = text_of(forecasts.stand_ins.get(names.cutoff_col, names.cutoff_col))
    if LEVEL not in forecasts or names.cutoff_col not in forecasts:
        return False
    return column in ISSUE_DATES or (PERIODS_AHEAD in forecasts and column != "cutoff")


def settle_ids(y: Table, forecasts: Table, names: Names, ids: list[Any]) -> None:
    """A table with no id is of the only series that there is, among `ids` and in the other."""
    named = [table for table in (y, forecasts) if names.id_col in table]
    lacking = [table for table in (y, forecasts) if table not in named]
    given = [name for table in named for name in table.coded(names.id_col).values.tolist()]
    for table in named:
        restore_zeros(table, names, [*ids, *given])
    every = set(ids).union(*(table.coded(names.id_col).values.tolist() for table in named))
    if lacking and (names.id_col == "unique_id" or named):
        only, *more = every or [0]
        for table in () if more else lacking:
            table.keys[names.id_col] = pd.Series([only] * len(table))
    for table in lacking:
        table.require(names.id_col, "id_col")


def restore_zeros(table: Table, names: Names, ids: list[Any]) -> None:
    """Give a hub's locations their spelling among `ids`. A CSV with no "US" reads "01" as 1."""
    source = table.stand_ins.get(names.id_col, names.id_col)
    if names.id_col not in table or "location" not in map(text_of, (source, *names.id_parts)):
        return
    codes, own = table.coded(names.id_col)
    if all(map(_is_text, own.tolist())):
        return
    texts = {bare(each): each for each in ids if _is_text(each)}
    mended = [each if _is_text(each) else texts.get(bare(each), each) for each in own.tolist()]
    if mended != own.tolist():
        table.set_key(names.id_col, codes, mended)


def _is_text(name: Any) -> bool:
    return all(map(_is_text, name)) if isinstance(name, tuple) else isinstance(name, str)


def _find_key(table: Table, name: str, others: tuple[str, ...]) -> None:
    """If `name` is missing, let a column stand in that a common tool would use."""
    if name not in table and (other := table.first_of((name, *others))):
        table.keys[name], table.stand_ins[name] = table.series(other), other


def _find_time_in_index(table: Table, name: str) -> None:
    """An index of dates is the time. So is one of integers, in the tables of skforecast."""
    counts = table.was_series or "pred" in table or table.columns[:1] == ["level"]
    for level, values in table.keys.copy().items():
        dated = values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
        counted = counts and level is None and values.dtype.kind in "iu"
        if name not in table and (dated or counted):
            table.keys[name], table.stand_ins[name] = values, level


def _without_empty_rows(table: Table, names: Names) -> Table:
    """Leave out rows with nothing in them, and a hub's targets with no date, such as a peak."""
    empty = table.is_blank(names.time_col)
    if not empty.any():
        return table
    if not (names.long and table.first_of(TARGET_LABELS)):
        for column in table.columns:
            if not text_of(column).startswith("unnamed: "):  # a saved index counts on
                empty = empty & table.is_blank(column)
    return table.where(~empty)


def _without_chances(y: Table) -> Table:
    """A hub's oracle output also has rows with a 0 or a 1 for each category or threshold."""
    if y.spelled_as(OUTPUT_TYPE) is None:
        return y
    return y.where(~(_is_of_type(y, "pmf") | _is_of_type(y, "cdf")))


def _is_of_type(table: Table, kind: str) -> Array:
    codes, kinds = table.factorized(table.spelled_as(OUTPUT_TYPE))
    return np.array([*(text_of(each) == kind for each in kinds), False])[codes]


def _quantiles_and_draws(table: Table, names: Names) -> Table:
    """Of a long table, return those rows, with our own keys."""
    named = {option: getattr(names, option) for option in ("level_col", "value_col", "sample_col")}
    for option, name in named.items():
        if name is not None:
            table.require(name, option)
    if not names.long:
        if any(named.values()):
            raise ValueError(
                "A long table needs value_col, and level_col or sample_col. forecasts has "
                f"{table.columns}."
            )
        return table
    sample = names.sample_col or table.first_of(SAMPLE_COLUMNS)
    level = names.level_col or table.first_of(LEVEL_COLUMNS)
    value = names.value_col or table.first_of(VALUE_COLUMNS)

    if table.spelled_as(OUTPUT_TYPE):
        quantile, draw = (_is_of_type(table, kind) for kind in ("quantile", "sample"))
        table.keys[FROM_HUB] = pd.Series(np.ones(len(table), bool))
    else:
        nowhere = np.zeros(len(table), bool)
        quantile = nowhere if level in (None, sample) else ~table.is_blank(level)
        draw = nowhere if sample is None else ~table.is_blank(sample)
    label = level or sample
    table.keys |= {DRAW_ID: table.series(sample or level), LEVEL: _levels(table, label, quantile)}
    table.stand_ins |= {LEVEL: label, VALUE: value}
    table = table.where(quantile | draw)
    table.keys[VALUE] = pd.Series(table.numbers(value))
    if model := table.first_of(MODEL_COLUMNS):
        table.keys[MODEL], table.stand_ins[MODEL] = table.series(model), model
    return table


def _levels(table: Table, column: Any, quantile: Array) -> pd.Series:
    codes, labels = table.factorized(column)
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    levels = as_typed(np.r_[numbers, np.nan]).round(12)[codes]
    if (wrong := quantile & ~((levels >= 0) & (levels <= 1))).any():
        problem = "which is not a quantile's level, between 0 and 1."
        raise table.error(int(wrong.argmax()), column, problem)
    return pd.Series(np.where(quantile, levels, DRAW))


def _with_horizon(table: Table, names: Names) -> Table:
    """Note a hub's horizon, and leave out the targets that have none."""
    if (horizon := table.spelled_as(HORIZON)) is None or names.cutoff_col not in table:
        return table
    if names.time_col not in table:
        origin = table.first_of(ISSUE_DATES) or names.cutoff_col
        table.keys[names.time_col] = table.series(origin)
        table.stand_ins[names.time_col] = table.stand_ins.get(origin, origin)
        table.keys[UNDATED] = pd.Series(np.ones(len(table), bool))
    elif not table.holds_numbers(horizon) and table.first_of(ISSUE_DATES) is None:
        return table  # some other label, such as "short"
    table.keys[PERIODS_AHEAD] = pd.Series(table.numbers(horizon))
    table.stand_ins[PERIODS_AHEAD] = horizon
    return table.where(table.keys[PERIODS_AHEAD].notna().to_numpy())


def _join_id(table: Table, names: Names) -> None:
    for part in names.id_parts:
        _find_key(table, part, ())
        table.require(part, "id_col")
    parts = [table.coded(part) for part in names.id_parts]
    codes, first = combined(parts)
    labels = zip(*(part.values[part.codes[first]].tolist() for part in parts), strict=True)
    table.set_key(names.id_col, codes, list(labels))
