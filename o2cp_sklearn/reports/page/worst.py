"""The page's worst series, each with a picture and a reason."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...calibration.ledger.sheet import judged_on
from ...common.arrays import Array
from ...engine.bounds import bounds_of, drawn_reach
from ..labelled import Labelled, Part
from ..sheets import sheet_of
from .charts import Chart, date_labels, percent

SERIES_SHOWN, DATES_SHOWN = 8, 60
REASONS = {
    "values come too late": "Its outcomes arrive too late for the intervals to learn from them.",
    "no outcomes": "Its outcomes have stopped arriving. It may have ended, or its feed is broken.",
    "stops at the upper bound": (
        "Its outcomes keep stopping at the upper bound, as sales do when the stock runs out. The "
        "real values may be higher."
    ),
    "errors have grown": "Its forecasts have lately become much less accurate than they were.",
    "missing too often": "Its outcomes fall outside the intervals more often than chance explains.",
    "biased": "Its forecasts keep erring to the same side, so the model could be improved.",
    "too wide": "Much narrower intervals would have held its recent outcomes.",
    "ok": "No fault was found. It is shown because its coverage is among the lowest.",
}


class Shown(NamedTuple):
    name: str
    status: str
    reason: str
    chart: Chart | None


def worst_series(door: Labelled, parts: list[Part], diagnosis: pd.DataFrame) -> list[Shown]:
    """Take a diagnosis, worst first, with the numbers of each row's `part` and `series`."""
    shown = []
    for row in diagnosis.head(SERIES_SHOWN).to_dict("records"):
        part, series = parts[row["part"]], row["series"]
        labels = [_named(key, part.keys[key].iloc[series]) for key in part.keys]
        reason = REASONS[row["status"]]
        if row["count"]:
            reason += (
                f" {percent(row['coverage'])} of its {row['count']:,} intervals held the outcome."
            )
        if row["below"] + row["above"] > 0:
            reason += f" {percent(row['below'])} fell below, and {percent(row['above'])} above."
        shown.append(
            Shown(
                ", ".join(labels) or "The series",
                row["status"],
                reason,
                _picture(door, part, series),
            )
        )
    return shown


def _named(key: object, label: object) -> str:
    """A bare number would not be known for an id."""
    return f"{key} {label}" if str(label).isdigit() else str(label)


def _picture(door: Labelled, part: Part, series: int) -> Chart | None:
    """Each date has the interval of the latest cutoff that forecast it."""
    sheet, settings = sheet_of(part.calibration.ledger, np.array([series])), part.settings
    judged, level = judged_on(sheet, settings), settings.reference
    made = ~np.isnan(judged.sets.forecast[:, 0]) & ~(door.provisional & np.isnan(judged.y[:, 0]))
    if not made.any():
        return None
    judged = judged.take(made)
    sets, outcomes = judged.sets, sheet.outcomes
    # The dates ahead get at most a third of the picture.
    last = min(sets.position.max(), sets.cutoff.max() + DATES_SHOWN // 3)
    first = max(np.r_[outcomes.position, sets.position].min(), last + 1 - DATES_SHOWN)

    def by_date(position: Array, values: Array) -> Array:
        column = pd.Series(values, position)
        return column[~column.index.duplicated("last")].reindex(range(first, last + 1)).to_numpy()

    if settings.score.vector:
        y = by_date(sets.position, np.linalg.norm(judged.y - sets.center, axis=1))
        upper = by_date(sets.position, drawn_reach(sets)[0].above[:, level])
        lower, forecast, observed = 0 * upper, np.nan * upper, "distance from the forecast"
    else:
        y, observed = by_date(outcomes.position, outcomes.y[:, 0]), "observed"
        lower, upper = (
            by_date(sets.position, each[:, level, 0]) for each in bounds_of(sets, settings)
        )
        forecast = by_date(sets.position, sets.center[:, 0])

    labels = date_labels(part.dates(np.arange(first, last + 1)))
    chart = Chart.around(labels, [y, lower, upper, forecast], lambda value: f"{value:,.7g}")
    chart.band("interval", f"{percent(settings.coverage[level])} interval", lower, upper)
    chart.line("forecast", "forecast", forecast)
    chart.line("observed", observed, y)
    chart.dots("missed", "missed", np.where((y < lower) | (y > upper), y, np.nan))
    return chart
