"""The page's charts of coverage: over time, and by step."""

from typing import Any

import numpy as np
import pandas as pd

from ...calibration.ledger.sheet import judged_on
from ...engine.bounds import bounds_of, measures_of
from ..labelled import Part
from ..sheets import blocks_of, sheet_of
from .charts import Chart, date_labels, percent

MOST_POINTS, FEWEST_POINTS, OUTCOMES_PER_POINT = 90, 6, 40
MOST_DOTS = 30


def by_date(parts: list[Part], every: int) -> pd.DataFrame:
    """The `count` and the `hits` of each date in the ledgers, from `every` so many series."""
    tables = []
    for part in parts:
        settings, level = part.settings, part.settings.reference
        for series in blocks_of(part, every):
            judged = judged_on(sheet_of(part.calibration.ledger, series), settings)
            measures = measures_of(
                judged.sets, bounds_of(judged.sets, settings), judged.y, settings
            )
            counted = measures.counted[:, level]
            hits = pd.Series(measures.outside[counted, level] == 0)
            table = hits.groupby(judged.sets.position[counted]).agg(count="size", hits="sum")
            tables.append(table.set_axis(part.dates(table.index.to_numpy())))
    return pd.concat([table for table in tables if len(table)] or tables).groupby(level=0).sum()


def over_time(dates: pd.DataFrame, level: float) -> tuple[Chart, int] | None:
    """Also return how many dates make a point. A single outcome would only be 0% or 100%."""
    if not len(dates):
        return None
    enough = min(
        int(np.ceil(OUTCOMES_PER_POINT / dates["count"].mean())), len(dates) // FEWEST_POINTS
    )
    per_point = max(enough, -(-len(dates) // MOST_POINTS))
    # They are counted back from the latest date, and a remainder at the start is left out.
    dates = dates.iloc[len(dates) % per_point :]
    points = dates.groupby(np.arange(len(dates)) // per_point).sum()
    labels = date_labels(dates.index[per_point - 1 :: per_point])
    return _chart(labels, points["hits"] / points["count"], level), per_point


def by_step(steps: pd.DataFrame, level: float) -> Chart:
    return _chart([str(step) for step in steps.index], steps["hits"] / steps["count"], level)


def _chart(labels: list[str], coverage: Any, level: float) -> Chart:
    coverage = coverage.to_numpy(float)
    # A range of a point or two would make noise look large.
    chart = Chart.around(labels, [*coverage, max(level - 0.1, 0), min(level + 0.1, 1)], percent)
    chart.level("target", f"target, {percent(level)}", level)
    chart.line("covered", "outcomes inside the interval", coverage)
    chart.dots("points", "", coverage if len(coverage) <= MOST_DOTS else coverage[:0])
    return chart
