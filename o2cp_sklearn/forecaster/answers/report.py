"""Tidy tables of a panel's past: its sets beside their outcomes, its errors and its totals."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...engine.bounds import at_coverage
from ...engine.diagnosis import diagnosis, worst_first
from ...engine.events import Judged
from ...engine.path import path_columns
from ...engine.settings import Settings
from ...engine.tally import distance_outside, means
from ..frames import Key
from ..panel import CalibratedPanel

PHASES = ("warmup", "live")


def report_frame(panel: CalibratedPanel) -> pd.DataFrame:
    tables = {}
    for group in panel.groups.values():
        settings = group.calibration.settings
        levels = [PHASES, settings.coverage, range(1, settings.horizon + 1)]
        index = pd.MultiIndex.from_product(levels, names=["phase", "level", "step"]).to_frame(
            index=False
        )
        for key, member in group.members.items():
            totals = means(group.calibration.totals[member.number])
            totals |= path_columns(group.calibration.path_totals[member.number])
            tables[key] = pd.DataFrame(
                {"variable": [_variable(key)] * len(index), **index, **totals}
            )
    return _stacked(panel, tables)


def diagnosis_frame(panel: CalibratedPanel) -> pd.DataFrame:
    tables: dict[Key, pd.DataFrame] = {}
    silent = panel.silent()
    for group in panel.groups.values():
        table = diagnosis(group.calibration, np.array([key in silent for key in group.members]))
        table.insert(0, "variable", list(map(_variable, group.members)))
        tables |= {key: table[i : i + 1] for i, key in enumerate(group.members)}
    return worst_first(_stacked(panel, tables))


def issued_frame(
    panel: CalibratedPanel, judged: dict[Key, list[Judged]], coverage: Array
) -> pd.DataFrame:
    """Return a row per variable and per set that was issued after `fit`."""
    tables = {}
    for group_key, batches in judged.items():
        group = panel.groups[group_key]
        keys, frames = (
            list(group.members),
            [_issued(sets, coverage, group.calibration.settings) for sets in batches],
        )
        for number, rows in pd.concat(frames).groupby("series") if frames else ():
            rows = rows.sort_values(["time", "level", "step"], kind="stable")
            tables[keys[number]] = _labelled(panel, keys[number], rows)
    return _stacked(panel, tables)


def errors_frame(panel: CalibratedPanel) -> pd.DataFrame:
    tables = {}
    for group in panel.groups.values():
        series, position, step, error = group.calibration.errors()
        row, variable = np.indices(error.shape).reshape(2, -1)
        columns = {"series": series[row], "variable": variable, "cutoff": (position - step)[row]}
        frame = pd.DataFrame(
            columns | {"time": position[row], "step": step[row], "error": error.ravel()}
        )
        parts = dict(list(frame.sort_values(["time", "step"], kind="stable").groupby("series")))
        for key, member in group.members.items():
            tables[key] = _labelled(panel, key, parts.get(member.number, frame[:0]))
    return _stacked(panel, tables)


def _variable(key: Key) -> Hashable:
    return ", ".join(map(str, key[1])) if len(key[1]) > 1 else key[1][0]


def _issued(judged: Judged, coverage: Array, settings: Settings) -> pd.DataFrame:
    sets = at_coverage(judged.record, coverage, settings)
    outside = distance_outside(sets, judged.y, settings.score.vector)[..., 0]
    row, level, variable = np.nonzero(~np.isnan(sets.radius).repeat(judged.y.shape[1], axis=-1))
    missed_by = outside[row, level]
    columns = {
        "series": judged.series[row],
        "variable": variable,
        "cutoff": (judged.position - judged.step)[row],
        "time": judged.position[row],
        "step": judged.step[row],
        "level": coverage[level],
        "forecast": sets.center[row, 0, variable],
        "lower": sets.lower[row, level, 0, variable],
        "upper": sets.upper[row, level, 0, variable],
        "y": judged.y[row, variable],
        "covered": pd.arrays.BooleanArray(missed_by == 0, np.isnan(missed_by)),
    }
    for name in ("extrapolated", "radius", "narrowest", "nominal", "widest"):
        columns[name] = getattr(sets, name)[row, level, 0]
    return pd.DataFrame(columns)


def _labelled(panel: CalibratedPanel, key: Key, rows: pd.DataFrame) -> pd.DataFrame:
    """Put names and dates in place of numbers."""
    dates = {
        name: panel.calendar(key[0]).labels(rows[name].to_numpy()) for name in ("cutoff", "time")
    }
    return rows.drop(columns="series").assign(
        variable=pd.Index(list(key[1]))[rows["variable"]], **dates
    )


def _stacked(panel: CalibratedPanel, tables: dict[Key, pd.DataFrame]) -> pd.DataFrame:
    """Join the members' tables, with a column for each level of the panel."""
    if not tables:
        return pd.DataFrame()
    if len(panel.plan.names) == 1:
        return pd.concat(tables.values(), ignore_index=True)
    taken = next(iter(tables.values())).columns
    names = [
        f"series_{i if name is None else name}" if name is None or name in taken else name
        for i, name in enumerate(panel.plan.names[:-1])
    ]
    stacked = pd.concat(tables.values(), keys=[key[0] for key in tables], names=names)
    return stacked.reset_index(list(range(len(names)))).reset_index(drop=True)
