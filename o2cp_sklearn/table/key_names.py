"""The names of a table's keys: the user's, those of the common tools, and our own."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..common.covariates import check_names
from .columns import text_of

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


OPTIONS = Names._fields[: Names._fields.index("id_parts")]
NO_LABELS = (
    *(*HUB_NAMES["time_col"], *HUB_NAMES["target_col"], *ISSUE_DATES, HORIZON, VERSION),
    *(*LEVEL_COLUMNS, *SAMPLE_COLUMNS, *VALUE_COLUMNS, *MODEL_COLUMNS, OUTPUT_TYPE, "index", ""),
)
