"""The user's frames: checked, split into single series by label, and joined again."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from ..calendars import advice_on_repeated, check_order
from ..common.arrays import HUGE
from ..common.checks import too_large

Instance = tuple[Hashable, ...]  # the labels before the time; () for a single series
Key = tuple[Instance, tuple[Hashable, ...]]  # a series, and the columns that share a set


def checked(name: str, data: Any) -> Any:
    """Say plainly what is wrong with y or X, before sktime says it obscurely."""
    if isinstance(data, np.ndarray) and name == "y":
        checked(name, pd.Series(data.ravel()))
    if not isinstance(data, pd.Series | pd.DataFrame):
        return data
    if data.ndim == 2 and not data.empty and isinstance(data.iat[0, 0], pd.Series):
        return data  # sktime's nested panel, which comes here again once it is converted
    if data.empty and name == "y":
        raise ValueError(f"y must hold at least one value, got shape {data.shape}.")
    if isinstance(data.index, pd.MultiIndex) and data.ndim == 1:
        data = data.to_frame()
    data = _checked_index(name, data)
    dtypes = [data.dtype] if data.ndim == 1 else data.dtypes.tolist()
    if name == "X" and (data.ndim == 1 or not all(map(is_numeric_dtype, dtypes))):
        return data
    for dtype in dtypes:
        if not is_numeric_dtype(dtype) or is_complex_dtype(dtype):
            raise TypeError(
                f"y must hold real numbers, not text or categorical values; got dtype {dtype}. "
                "Convert text with pd.to_numeric, or read decimal commas with decimal=','."
            )
    infinite = np.abs(data.to_numpy(dtype=float, na_value=np.nan)) > HUGE
    if infinite.any():
        raise too_large(name, data.index[np.argwhere(infinite)[0, 0]])
    # statsmodels cannot read pandas' nullable numbers.
    if all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return data
    if name == "y":
        return data.astype(float)
    return data.astype(
        {c: float for c, dtype in data.dtypes.items() if not isinstance(dtype, np.dtype)}
    )


def _checked_index(name: str, data: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    index = data.index
    times = index.get_level_values(-1)
    if not (isinstance(times, pd.PeriodIndex) or times.dtype.kind in "iuM"):
        raise TypeError(
            f"The time index of {name} must hold dates, periods or integers, got dtype "
            f"{times.dtype}. Convert text with pd.to_datetime, and give it the format."
        )
    if times.hasnans:
        raise ValueError(f"The time index of {name} has a missing label; drop that row.")
    if not index.is_unique:
        advice = advice_on_repeated(times[index.duplicated()][:1].append(times).unique())
        raise ValueError(
            f"{name} has duplicate dates, the first being {index[index.duplicated()][0]}. "
            f"Keep one row for each, as with {name}[~{name}.index.duplicated(keep='last')]."
            f"{advice}"
        )
    if index.is_monotonic_increasing:
        return data
    if isinstance(index, pd.MultiIndex):  # a panel's rows may come in any order
        series, _ = index.droplevel(-1).factorize()
        return data.iloc[np.lexsort((times.factorize(sort=True)[0], series))]
    check_order(index, name)
    raise ValueError(
        f"The dates of {name} must be sorted in increasing order, but "
        f"{index[1:][index[1:] < index[:-1]][0]} follows a later one. Use {name}.sort_index()."
    )


def unlabelled(data: Any) -> bool:
    """Whether rows came with no index: as an array, or as a polars frame that names none."""
    if type(data).__module__.startswith("polars"):
        return not any(name.startswith("__index__") for name in getattr(data, "columns", ()))
    return isinstance(data, np.ndarray)


def split(frame: pd.DataFrame | None) -> dict[Instance, pd.DataFrame]:
    if frame is None:
        return {}
    if frame.index.nlevels == 1:
        return {(): frame}
    levels = list(range(frame.index.nlevels - 1))
    keys = [frame.index.get_level_values(level) for level in levels]
    groups = frame.groupby(keys, sort=False, observed=True, dropna=False)
    return {instance: part.droplevel(levels) for instance, part in groups}


def part_of(X: dict[Instance, pd.DataFrame], instance: Instance) -> pd.DataFrame | None:
    if X and instance not in X:
        raise ValueError(f"X has no rows for {describe([instance])}; it has {describe(list(X))}.")
    return X.get(instance)


def join(parts: dict[Instance, pd.DataFrame], names: Sequence[Hashable]) -> pd.DataFrame:
    """Stack frames under their instances, whose levels are called `names`."""
    if () in parts:
        return parts[()]
    return stacked(list(parts.values()), keys=list(parts), names=list(names))


def stacked(frames: Sequence[pd.DataFrame], **options: Any) -> pd.DataFrame:
    """As `pd.concat`, but a categorical column of the first frame stays one, with all labels."""
    kinds = {}
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            labels = (frame[name].astype("category").cat.categories for frame in frames)
            every = dtype.categories.append([*labels]).unique()
            kinds[name] = pd.CategoricalDtype(every, dtype.ordered)
    return pd.concat([frame.astype(kinds) for frame in frames] if kinds else frames, **options)


def describe(instances: list[Instance]) -> str:
    if instances == [()]:
        return "a single series"
    shown = [repr(labels[0] if len(labels) == 1 else labels) for labels in instances[:5]]
    more = f" and {len(instances) - 5} more" if len(instances) > 5 else ""
    return f"the series {', '.join(shown)}{more}"
