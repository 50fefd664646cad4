"""Tidy tables of a panel's past: its sets beside their outcomes, its errors and its totals."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...calibration.comparison import comparison_table, joined_comparisons
from ...calibration.diagnosis import worst_first
from ...calibration.explanation import explanation, joined_explanations
from ...common.arrays import Array
from ...engine.bounds import at_coverage, miss_distance
from ...engine.sets import Judged
from ...sets import Bounds
from ..frames import Key
from ..group import Group
from ..panel import CalibratedPanel
from .predictions import centers_for

PHASES = np.array(["warmup", "live"])


def report_frame(panel: CalibratedPanel) -> pd.DataFrame:
    tables = []
    for group in panel.groups.values():
        table = group.calibration.report().table()
        tables.append(_labelled(panel, group, table.assign(phase=PHASES[table["phase"]])))
    return pd.concat(tables, ignore_index=True)


def diagnosis_frame(panel: CalibratedPanel) -> pd.DataFrame:
    tables, silent = [], panel.silent()
    for group in panel.groups.values():
        stopped = np.array([key in silent for key in group.members])
        table = group.calibration.report().diagnosis(stopped)
        tables.append(_labelled(panel, group, table.assign(series=table.index)))
    return worst_first(pd.concat(tables, ignore_index=True))


def comparison_frame(panel: CalibratedPanel) -> pd.DataFrame:
    parts = [group.calibration.report().comparison for group in panel.groups.values()]
    return joined_comparisons([comparison_table(parts)])


def explanation_frame(
    panel: CalibratedPanel, coverage: float, X: pd.DataFrame | None
) -> pd.DataFrame:
    tables, (panel, centers) = [], centers_for(panel, X)
    for key, group in panel.groups.items():
        table = explanation(group.calibration, coverage, centers[key])
        calendar = panel.calendar(next(iter(group.members))[0])
        table.insert(0, "time", calendar.labels(table.pop("position").to_numpy()))
        tables.append(_labelled(panel, group, table))
    return joined_explanations(tables)


def errors_frame(panel: CalibratedPanel) -> pd.DataFrame:
    tables = []
    for group in panel.groups.values():
        series, position, step, error = group.state.errors()
        row, column = np.indices(error.shape).reshape(2, -1)
        table = _dated(series[row], column, position[row], step[row]).assign(error=error.ravel())
        table = table.sort_values(["series", "time", "step"], kind="stable")
        tables.append(_labelled(panel, group, table))
    return pd.concat(tables, ignore_index=True)


def issued_frame(
    panel: CalibratedPanel, judged: dict[Key, Judged], coverage: Array
) -> pd.DataFrame:
    """Return a row per variable and per set that was issued after `fit`."""
    tables = []
    for key, met in judged.items():
        group, issued = panel.groups[key], met.sets
        sets = at_coverage(issued, coverage, group.state.settings)
        radius = sets.radius if group.state.settings.score.vector else None
        missed_by = miss_distance(met.y, sets.center, Bounds(sets.lower, sets.upper), radius)
        present = ~np.isnan(sets.radius)[..., None].repeat(met.y.shape[1], axis=2)
        row, level, column = np.nonzero(present)
        missed_by, step = missed_by[row, level], issued.step[row] + np.int64(1)
        table = _dated(issued.series[row], column, issued.position[row], step).assign(
            level=coverage[level],
            forecast=sets.center[row, column],
            lower=sets.lower[row, level, column],
            upper=sets.upper[row, level, column],
            y=met.y[row, column],
            covered=pd.arrays.BooleanArray(missed_by == 0, np.isnan(missed_by)),
        )
        for name in ("extrapolated", "radius", "narrowest", "nominal", "widest"):
            table[name] = getattr(sets, name)[row, level]
        table = table.sort_values(["series", "time", "level", "step"], kind="stable")
        tables.append(_labelled(panel, group, table))
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def _dated(series: Array, column: Array, position: Array, step: Array) -> pd.DataFrame:
    dates = {"cutoff": position - step, "time": position, "step": step}
    return pd.DataFrame({"series": series, "column": column} | dates)


def _labelled(panel: CalibratedPanel, group: Group, table: pd.DataFrame) -> pd.DataFrame:
    """Put the panel's labels, the `variable` and the dates in place of their numbers."""
    keys, table = list(group.members), table.reset_index(drop=True)
    series, calendar = table.pop("series").to_numpy(), panel.calendar(keys[0][0])
    if "column" in table:
        names = [name for _, columns in keys for name in columns]
        variable = pd.Index(names)[series * group.state.dimensions + table.pop("column")]
        for date in ("cutoff", "time"):
            table[date] = calendar.labels(table[date].to_numpy())
    else:
        variable = pd.Index(list(map(_variable, keys)), tupleize_cols=False)[series]
    table.insert(0, "variable", variable)
    for i, name in enumerate(panel.plan.names[:-1]):
        name = f"series_{i if name is None else name}" if name is None or name in table else name
        labels = pd.Index([instance[i] for instance, _ in keys], tupleize_cols=False)
        table.insert(i, name, labels[series])
    return table


def _variable(key: Key) -> Hashable:
    return ", ".join(map(str, key[1])) if len(key[1]) > 1 else key[1][0]
