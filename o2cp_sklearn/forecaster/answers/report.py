"""Tidy tables of a panel's past: its sets beside their outcomes, and its errors."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...calibration.combining import COMBINED
from ...calibration.explanation import explanation, joined_explanations
from ...common.arrays import Array
from ...common.covariates import check_names
from ...engine.bounds import at_coverage, miss_distance
from ...engine.sets import Judged
from ...reports.labelled import Labelled, Part, apart, joined
from ...sets import Bounds
from ..frames import Key
from ..group import Group
from ..panel import CalibratedPanel
from .predictions import centers_for


def labelled(panel: CalibratedPanel) -> Labelled:
    parts, unseen, silent = [], [], panel.silent()
    for number, group in enumerate(panel.groups.values()):
        members, (*models, own) = list(group.members), group.calibrations()
        stopped = np.array([key in silent for key in members])
        shared = _keys(panel, members), panel.calendar(members[0][0]), stopped, number
        parts.append(Part(COMBINED if models else next(iter(panel.models)), own, *shared))
        unseen += [
            Part(name, each, *shared) for name, each in zip(panel.models, models, strict=False)
        ]
    params = panel.plan.params
    return Labelled(
        parts,
        horizon=params["horizon"],
        paths=params["whole_path"],
        covariates=check_names(params["covariates"]),
        categories=panel.categories,
        unseen=unseen,
        provisional=panel.takes_X,
    )


def explanation_frame(
    panel: CalibratedPanel, coverage: float, X: pd.DataFrame | None
) -> pd.DataFrame:
    panel, centers = centers_for(panel, X)
    door = labelled(panel)
    pairs = zip(door.parts, centers.values(), strict=True)
    return joined_explanations(
        [door.table(part, explanation(part.calibration, coverage, own)) for part, own in pairs]
    )


def errors_frame(panel: CalibratedPanel) -> pd.DataFrame:
    tables, door = [], labelled(panel)
    for part, group in zip(door.parts, panel.groups.values(), strict=True):
        series, position, step, error = group.state.errors()
        row, column = np.indices(error.shape).reshape(2, -1)
        table = _dated(series[row], column, position[row], step[row]).assign(error=error.ravel())
        table = table.sort_values(["series", "time", "step"], kind="stable")
        tables.append(_by_column(door, part, group, table))
    return pd.concat(tables, ignore_index=True)


def issued_frame(
    panel: CalibratedPanel, judged: dict[Key, Judged], coverage: Array
) -> pd.DataFrame:
    """Return a row per variable and per set that was issued after `fit`."""
    tables, door = [], labelled(panel)
    parts = dict(zip(panel.groups, door.parts, strict=True))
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
        tables.append(_by_column(door, parts[key], group, table))
    return joined(tables)


def _dated(series: Array, column: Array, position: Array, step: Array) -> pd.DataFrame:
    dates = {"cutoff": position - step, "time": position, "step": step}
    return pd.DataFrame({"series": series, "column": column} | dates)


def _by_column(door: Labelled, part: Part, group: Group, table: pd.DataFrame) -> pd.DataFrame:
    """Each column of a vector has rows of its own, and so is named alone as the `variable`."""
    names = pd.Index([name for _, columns in group.members for name in columns])
    variable = names[table["series"] * group.state.dimensions + table["column"]]
    return door.table(part, table.drop(columns="column")).assign(variable=variable)


def _keys(panel: CalibratedPanel, members: list[Key]) -> pd.DataFrame:
    """The panel's labels of each member, and its `variable`."""
    keys = {}
    for i, name in enumerate(panel.plan.names[:-1]):
        name = f"series_{i}" if name is None else apart(name, "series", ["variable"])
        keys[name] = pd.Index([instance[i] for instance, _ in members], tupleize_cols=False)
    keys["variable"] = pd.Index(list(map(_variable, members)), tupleize_cols=False)
    return pd.DataFrame(keys)


def _variable(key: Key) -> Hashable:
    return ", ".join(map(str, key[1])) if len(key[1]) > 1 else key[1][0]
