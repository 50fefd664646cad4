"""A table's result as a row per interval, the form that `update_predict_interval` gives."""

from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.notices import quietly
from ..table.column_names import BOUND, OUR_SUFFIXES
from ..table.columns import Table, is_dask
from ..table.dates import Dates
from ..table.key_names import FOLD, Names
from ..table.keys import find_keys, settle_ids
from ..table.times import times


def issued_rows(
    result: Any, y: Any, columns: dict[str, str], other: str | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the intervals, and the outcomes. The caller also takes the result of `other`."""
    usual = {"id_col": "unique_id", "time_col": "ds", "target_col": "y", "cutoff_col": "cutoff"}
    if unknown := columns.keys() - usual:
        raise TypeError(f"There is no option {min(unknown)!r}, only {', '.join(usual)}.")
    names, table = Names.of(usual | columns), _table("result", result)
    intervals = _intervals(table)
    if not intervals or not len(table):
        raise ValueError(
            f"The table must be the result of {f'{other}, or of ' * bool(other)}TableCalibrator.run"
            f" with bounds such as 'model-lo-90'. This has {len(table)} rows of {table.columns}."
        )
    names = names.for_tables((), table.columns, covariates=None)
    table = find_keys(table, names)
    if y is None:
        keys = [key for key in (*names[:3], *names.id_parts) if key in table]
        y = table.rows_of(np.arange(len(table)), keys).reindex(columns=[*{*keys, names.target_col}])
    elif isinstance(y, pd.Series):
        y = y.to_frame(names.target_col)
        y = y.rename_axis(names.time_col) if y.index.nlevels == 1 else y
    seen = find_keys(_table("y", y), names)
    settle_ids(seen, table, names, [])

    def keys_of(each: Table, dates: Any) -> dict[str, Any]:
        ids = each.coded(names.id_col)
        return {"series": ids.values[ids.codes], "time": dates.values[dates.codes]}

    observed, target = times([(seen, names.time_col), (table, names.time_col)], None)
    outcomes = pd.DataFrame(keys_of(seen, observed) | {"y": seen.numbers(names.target_col)})
    outcomes = outcomes.drop_duplicates(["series", "time"])
    rows = pd.DataFrame(keys_of(table, target) | {"variable": names.target_col})
    rows["cutoff"], rows["step"] = _cutoffs_and_steps(seen, table, names)
    rows = pd.concat(
        rows.assign(
            model=model,
            level=level,
            forecast=table.numbers(model) if model in table else np.nan,
            lower=table.numbers(lower, infinite=True),
            upper=table.numbers(upper, infinite=True),
        )
        for model, level, lower, upper in intervals
    ).merge(outcomes, how="left")
    judged = rows["y"].notna() & rows["lower"].notna()
    covered = rows["y"].between(rows["lower"], rows["upper"]).astype("boolean").where(judged)
    return rows.assign(covered=covered), outcomes


def _table(name: str, frame: Any) -> Table:
    return Table(name, frame.compute() if is_dask(frame) else frame)


def _intervals(table: Table) -> list[tuple[str, float, str, str]]:
    """The model, the level, and the two columns of each interval."""
    found = (BOUND.fullmatch(str(column)) for column in table.columns)
    pairs = {
        (bound[1], float(bound[3]) / 100): (bound[0], f"{bound[1]}-hi-{bound[3]}")
        for bound in found
        if bound and bound[2] == "lo" and not bound[1].endswith(OUR_SUFFIXES)
    }
    return [(*key, *pair) for key, pair in pairs.items() if pair[1] in table]


def _cutoffs_and_steps(y: Table, result: Table, names: Names) -> tuple[Array, Array]:
    """With no cutoffs, a series' forecasts start at step 1, in each fold if there are folds."""
    dates = Dates(y, result, names, None)
    try:
        _, target, *given = dates.positions(quietly(dates.calendar, None, None)[0])
    except ValueError:  # a calendar that has to be named: count the dates that are there
        labels = dates.coded[0].values.union(dates.coded[1].values).sort_values()
        target, *given = (
            labels.searchsorted(part.values, "right")[part.codes] for part in dates.coded[1:]
        )
    groups = [result.coded(key).codes for key in (names.id_col, FOLD) if key in result]
    cutoff = given[0] if given else pd.Series(target).groupby(groups).transform("min") - 1
    return np.asarray(cutoff), np.asarray(target - cutoff)
