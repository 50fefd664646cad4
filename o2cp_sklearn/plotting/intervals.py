"""Intervals beside their series."""

from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.checks import check_floats
from .axes import (
    BLUE,
    SKY,
    VERMILION,
    axes_or_new,
    finish,
    on_time_axis,
    only,
    percent,
    variable_name,
)
from .tables import issued_rows

DEFAULT_SERIES, MOST_PANELS, PANEL_COLUMNS, ROWS_SHOWN = 9, 100, 3, 90


def plot_fan(
    intervals: Any,
    y: Any = None,
    forecast: pd.Series | None = None,
    *,
    band: pd.DataFrame | None = None,
    paths: pd.DataFrame | None = None,
    ax: Axes | None = None,
    **names: str,
) -> Axes:
    """Draw nested intervals, darkest in the middle.

    Parameters
    ----------
    intervals : DataFrame
        From `predict_interval`. Or from `TableCalibrator.run`: its first series and model are
        drawn at their last cutoff, and named in the title.
    y, forecast : pd.Series, optional
        Outcomes, and the result of `predict`. Beside a table's result, `y` may be its table.
    band, paths : pd.DataFrame, optional
        From `predict_band` and `predict_paths`.
    ax : Axes, optional
    **names
        `id_col`, `time_col`, `target_col` and `cutoff_col`, as for `TableCalibrator`.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from o2cp_sklearn import ConformalMultiStepForecaster
    >>> y, model = load_airline(), ConformalMultiStepForecaster(NaiveForecaster())
    >>> intervals = model.fit(y).predict_interval(range(1, 13), coverage=[0.5, 0.9])
    >>> plot_fan(intervals, y[-48:]).get_ylabel()
    'Number of airline passengers'
    """
    if getattr(getattr(intervals, "columns", None), "nlevels", 1) == 1:
        rows, outcomes = issued_rows(intervals, y, names, "predict_interval")
        series, model = rows["series"].iloc[0], rows["model"].iloc[0]
        rows = rows[(rows["series"] == series) & (rows["model"] == model)]
        rows, ax = rows[rows["cutoff"] == rows["cutoff"].max()], axes_or_new(ax)
        _panel(ax, rows, outcomes[outcomes["series"] == series], f"{series}, {model}")
        return finish(ax, "time", variable_name(rows["variable"].iloc[0]))
    if intervals.columns.nlevels != 3 or intervals.index.nlevels > 1:
        raise ValueError("intervals must be the result of predict_interval for one series.")
    (name,) = only("intervals", intervals.columns.unique(0))
    ax = axes_or_new(ax)
    _shade(ax, {level: intervals[name, level] for level in intervals.columns.unique(1)})
    if band is not None:
        for level in band.columns.unique(1):
            lower, _ = ax.plot(on_time_axis(band.index, ax), band[name][level], ":", color=BLUE)
            lower.set_label(f"{percent(level)} band")
    if paths is not None:
        lines = ax.plot(
            on_time_axis(paths.index, ax), paths[name], color="grey", linewidth=0.5, alpha=0.5
        )
        lines[0].set_label("paths")
    if y is not None:
        ax.plot(on_time_axis(y.index, ax), y, color="black", linewidth=1.2, label="observed")
    if forecast is not None:
        ax.plot(on_time_axis(forecast.index, ax), forecast, "--", color=VERMILION, label="forecast")
    return finish(ax, "time", variable_name(name))


def plot_series(y: Any, result: Any, ids: Any = None, **names: str) -> Array:
    """Draw a small picture for each series and model, on a new figure.

    A date has the interval of the latest cutoff that forecast it, and a miss is marked. The last
    90 dates of each series are shown.

    Parameters
    ----------
    y, result : pandas, polars or Dask DataFrame
        The outcomes, and what `TableCalibrator.run` gave.
    ids : one id or a list of them, optional
        By default the first nine.
    **names
        `id_col`, `time_col`, `target_col` and `cutoff_col`, as for `TableCalibrator`.

    Returns
    -------
    ndarray of Axes, of shape (series * models,)

    Examples
    --------
    >>> from o2cp_sklearn import TableCalibrator
    >>> y = pd.DataFrame({"unique_id": np.repeat(["a", "b"], 9), "ds": [*range(9)] * 2})
    >>> y["y"] = np.random.default_rng(0).normal(size=18)
    >>> result = TableCalibrator().run(y, y[["unique_id"]].drop_duplicates().assign(ds=9, m=0.0))
    >>> [ax.get_title() for ax in plot_series(y, result)]
    ['a', 'b']
    """
    rows, outcomes = issued_rows(result, y, names)
    known, models = rows["series"].unique().tolist(), rows["model"].unique().tolist()
    ids = known[:DEFAULT_SERIES] if ids is None else ids
    ids = list(dict.fromkeys(ids)) if pd.api.types.is_list_like(ids) else [ids]
    if unknown := set(ids).difference(known):
        raise ValueError(f"result has no series {min(unknown, key=str)!r}; it has {known[:3]}, ...")
    if not 0 < (count := len(ids) * len(models)) <= MOST_PANELS:
        raise ValueError(f"That makes {count} pictures. Give ids for 1 to {MOST_PANELS}.")

    across = min(count, PANEL_COLUMNS if len(models) == 1 else len(models))
    down = -(-count // across)
    figure = plt.figure(figsize=(max(4.5 * across, 8), 2.5 * down + 0.5), layout="constrained")
    axes = [figure.add_subplot(down, across, i + 1) for i in range(count)]
    for ax, (series, model) in zip(axes, product(ids, models), strict=True):
        own = rows[(rows["series"] == series) & (rows["model"] == model)]
        title = f"{series}, {model}" if len(models) > 1 else str(series)
        _panel(ax, own, outcomes[outcomes["series"] == series], title)
        ax.spines[["top", "right"]].set_visible(False)
    entries = {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    return np.array(axes)


def plot_discs(
    center: ArrayLike, radius: ArrayLike, track: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a disc per step around a forecast in the plane.

    Parameters
    ----------
    center : array-like of shape (H, 2)
        `sets.center`, or `region["center"]`, whose columns then label the axes.
    radius : array-like of shape (H,)
    track : array-like of shape (n, 2), optional
        The positions observed.
    ax : Axes, optional

    Examples
    --------
    >>> len(plot_discs([[0, 0], [1, 1]], radius=[0.2, 0.4]).patches)
    2
    """
    points, radii = check_floats("center", center), check_floats("radius", radius).ravel()
    if points.shape != (len(radii), 2):
        raise ValueError(
            f"center must have shape (H, 2) and radius (H,); got {points.shape} and "
            f"{np.shape(radius)}."
        )
    ax = axes_or_new(ax)
    for h, (point, size) in enumerate(zip(points, radii, strict=True)):
        label = None if h else "prediction set"
        ax.add_patch(Circle(point, size, facecolor=(SKY, 0.2), edgecolor=BLUE, label=label))
    if track is not None:
        ax.plot(*check_floats("track", track).T, ".-", color="black", label="observed")
    ax.plot(*points.T, "x--", color=VERMILION, label="forecast")
    ax.set_aspect("equal", adjustable="datalim")
    return finish(ax, *map(str, getattr(center, "columns", ("x", "y"))))


def _shade(ax: Axes, bounds: dict[float, pd.DataFrame]) -> None:
    depths = np.linspace(0.25, 0.65, len(bounds))
    for level, depth in zip(sorted(bounds, reverse=True), depths, strict=True):
        own, colour = bounds[level], plt.get_cmap("Blues")(depth)
        times, label = on_time_axis(own.index, ax), f"{percent(level)} interval"
        ax.fill_between(times, own["lower"], own["upper"], color=colour, label=label)
        # A date with no neighbour has no area.
        known = np.pad(own["lower"].notna().to_numpy(), 1)
        if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
            ax.vlines(times[alone], own["lower"][alone], own["upper"][alone], colour, linewidth=4)


def _panel(ax: Axes, rows: pd.DataFrame, outcomes: pd.DataFrame, title: str) -> None:
    """One series and model of a table."""
    rows = rows.sort_values("cutoff").drop_duplicates(["time", "level"], keep="last")
    y = outcomes.set_index("time")["y"]
    dates = y.index.union(pd.Index(rows["time"].unique())).sort_values()
    dates = dates[-max(ROWS_SHOWN, 2 * rows["step"].max()) :]
    levels = {level: own.set_index("time").reindex(dates) for level, own in rows.groupby("level")}
    _shade(ax, levels)
    times, y, widest = on_time_axis(dates, ax), y.reindex(dates), levels[max(levels)]
    ax.plot(times, y, color="black", linewidth=1, label="observed")
    ax.plot(times, widest["forecast"], "--", color=VERMILION, linewidth=1, label="forecast")
    if (missed := ((y < widest["lower"]) | (y > widest["upper"])).to_numpy()).any():
        ax.plot(times[missed], y[missed], "o", color="black", mfc="yellow", ms=5, label="missed")
    ax.set_title(title)
