"""Pictures of intervals and of how they did. Needs the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. Tables and frames must hold
one series and one variable.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .common.checks import check_floats, check_integer

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.patches import Circle
    from matplotlib.ticker import MaxNLocator, PercentFormatter
except ImportError as error:
    raise ImportError("Plotting needs matplotlib, which the `plot` extra installs.") from error

__all__ = [
    "plot_admissible_set",
    "plot_coverage_by_step",
    "plot_discs",
    "plot_fan",
    "plot_rolling_coverage",
    "plot_width_by_step",
]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, SKY = "#0072B2", "#D55E00", "#56B4E9"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", SKY)
MARKERS = "osD^v"


def plot_fan(
    intervals: pd.DataFrame,
    y: pd.Series | None = None,
    forecast: pd.Series | None = None,
    *,
    band: pd.DataFrame | None = None,
    paths: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw nested intervals, darkest in the middle.

    Parameters
    ----------
    intervals : pd.DataFrame
        From `predict_interval`.
    y, forecast : pd.Series, optional
        Outcomes, and the result of `predict`.
    band, paths : pd.DataFrame, optional
        From `predict_band` and `predict_paths`.
    ax : Axes, optional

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
    if intervals.columns.nlevels != 3 or intervals.index.nlevels > 1:
        raise ValueError("intervals must be the result of predict_interval for one series.")
    (name,) = _only("intervals", intervals.columns.unique(0))
    ax, levels = _axes(ax), sorted(intervals.columns.unique(1), reverse=True)
    for level, depth in zip(levels, np.linspace(0.25, 0.65, len(levels)), strict=True):
        bounds = intervals[name, level, "lower"], intervals[name, level, "upper"]
        colour, label = plt.get_cmap("Blues")(depth), f"{_percent(level)} interval"
        ax.fill_between(_times(intervals.index, ax), *bounds, color=colour, label=label)
    if band is not None:
        for level in band.columns.unique(1):
            lower, _ = ax.plot(_times(band.index, ax), band[name][level], ":", color=BLUE)
            lower.set_label(f"{_percent(level)} band")
    if paths is not None:
        lines = ax.plot(
            _times(paths.index, ax), paths[name], color="grey", linewidth=0.5, alpha=0.5
        )
        lines[0].set_label("paths")
    if y is not None:
        ax.plot(_times(y.index, ax), y, color="black", linewidth=1.2, label="observed")
    if forecast is not None:
        ax.plot(_times(forecast.index, ax), forecast, "--", color=VERMILION, label="forecast")
    return _finish(ax, "time", _variable(name))


def plot_coverage_by_step(
    table: pd.DataFrame, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the share of outcomes covered at each step, beside its target.

    Parameters
    ----------
    table : pd.DataFrame
        From `update_predict_interval`.
    label : str, optional
        Names these lines when several models share the axes.
    ax : Axes, optional

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from o2cp_sklearn import ConformalMultiStepForecaster
    >>> y, model = load_airline(), ConformalMultiStepForecaster(NaiveForecaster())
    >>> table = model.fit(y[:-24], fh=[1, 2]).update_predict_interval(y[-24:])
    >>> plot_coverage_by_step(table).get_xlabel()
    'steps ahead'
    """
    ax = _by_step(table, table["covered"].astype(float), label, ax)
    _targets(ax, table)
    return _finish(ax, "steps ahead", "outcomes covered")


def plot_width_by_step(
    table: pd.DataFrame, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the mean width at each step.

    Parameters
    ----------
    table, label, ax
        As for `plot_coverage_by_step`.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from o2cp_sklearn import ConformalMultiStepForecaster
    >>> y, model = load_airline(), ConformalMultiStepForecaster(NaiveForecaster())
    >>> table = model.fit(y[:-24], fh=[1, 2]).update_predict_interval(y[-24:])
    >>> plot_width_by_step(table).get_ylabel()
    'mean width, Number of airline passengers'
    """
    ax = _by_step(table, table["upper"] - table["lower"], label, ax)
    ax.update_datalim([(1, 0)])
    ax.autoscale_view()
    return _finish(ax, "steps ahead", f"mean width, {_variable(table['variable'].iloc[0])}")


def plot_rolling_coverage(
    table: pd.DataFrame, step: int = 1, window: int = 100, *, ax: Axes | None = None
) -> Axes:
    """Draw the coverage of the latest outcomes over time, which shows how fast drift is mended.

    Parameters
    ----------
    table : pd.DataFrame
        From `update_predict_interval`.
    step : int, default=1
    window : int, default=100
        Outcomes in each average.
    ax : Axes, optional

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from o2cp_sklearn import ConformalMultiStepForecaster
    >>> y, model = load_airline(), ConformalMultiStepForecaster(NaiveForecaster())
    >>> table = model.fit(y[:-24], fh=[1, 2]).update_predict_interval(y[-24:])
    >>> plot_rolling_coverage(table, step=2, window=12).get_ylabel()
    'covered of the last 12 (step 2)'
    """
    rows = _rows(table, step=step).dropna(subset="covered")
    if check_integer("window", window) > (outcomes := rows["time"].nunique()):
        raise ValueError(f"window must be at most the {outcomes} outcomes, got {window}.")
    ax = _axes(ax)
    for level, part in rows.groupby("level"):
        share = part["covered"].astype(float).rolling(window).mean()
        ax.plot(_times(part["time"], ax), share, color=_next(ax, COLOURS), label=_percent(level))
    _targets(ax, rows)
    return _finish(ax, "time", f"covered of the last {window} (step {step})")


def plot_admissible_set(
    table: pd.DataFrame, step: int = 1, coverage: float = 0.9, *, ax: Axes | None = None
) -> Axes:
    """Draw what layer one allowed and would have issued, and what layer two chose.

    Parameters
    ----------
    table : pd.DataFrame
        From `update_predict_interval`.
    step : int, default=1
    coverage : float, default=0.9
    ax : Axes, optional

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from o2cp_sklearn import ConformalMultiStepForecaster
    >>> y, model = load_airline(), ConformalMultiStepForecaster(NaiveForecaster())
    >>> table = model.fit(y[:-24], fh=[1, 2]).update_predict_interval(y[-24:])
    >>> plot_admissible_set(table).get_legend_handles_labels()[1]
    ['admissible set', 'nominal', 'chosen']
    """
    rows, ax = _rows(table, step=step, level=coverage), _axes(ax)
    times = _times(rows["time"], ax)
    ends = rows["narrowest"], rows["widest"]
    ax.fill_between(times, *ends, color=SKY, alpha=0.25, linewidth=0, label="admissible set")
    ax.plot(times, rows["nominal"], "--", color=VERMILION, label="nominal")
    ax.plot(times, rows["radius"], color=BLUE, label="chosen")
    ax.set_title(f"{_percent(coverage)} interval, step {step}")
    return _finish(ax, "time", f"half-width, {_variable(rows['variable'].iloc[0])}")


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
    ax = _axes(ax)
    for h, (point, size) in enumerate(zip(points, radii, strict=True)):
        label = None if h else "prediction set"
        ax.add_patch(Circle(point, size, facecolor=(SKY, 0.2), edgecolor=BLUE, label=label))
    if track is not None:
        ax.plot(*check_floats("track", track).T, ".-", color="black", label="observed")
    ax.plot(*points.T, "x--", color=VERMILION, label="forecast")
    ax.set_aspect("equal", adjustable="datalim")
    return _finish(ax, *map(str, getattr(center, "columns", ("x", "y"))))


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(8, 4), layout="constrained")[1] if ax is None else ax


def _finish(ax: Axes, *labels: str) -> Axes:
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small")
    return ax


def _by_step(table: pd.DataFrame, values: pd.Series, label: str | None, ax: Axes | None) -> Axes:
    rows, ax = _rows(table).assign(value=values.to_numpy()), _axes(ax)
    for level, part in rows.groupby("level"):
        means = part.groupby("step")["value"].mean()
        name = _percent(level) if label is None else f"{label}, {_percent(level)}"
        ax.plot(means, color=_next(ax, COLOURS), marker=_next(ax, MARKERS), label=name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _targets(ax: Axes, table: pd.DataFrame) -> None:
    for level in table["level"].unique():
        label = None if "target" in ax.get_legend_handles_labels()[1] else "target"
        ax.axhline(level, color="grey", linestyle=":", label=label, gid="target")
    low, high = ax.get_ylim()  # a range of a point or two would make noise look large
    ax.set_ylim(min(low, table["level"].min() - 0.1), max(high, min(table["level"].max() + 0.1, 1)))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _next(ax: Axes, styles: Any) -> str:
    return styles[sum(line.get_gid() != "target" for line in ax.lines) % len(styles)]


def _rows(table: pd.DataFrame, **wanted: float) -> pd.DataFrame:
    if not {"time", "step", "level", "variable"} <= set(table.columns):
        raise ValueError("table must be the result of update_predict_interval.")
    _only("table", table.loc[:, :"variable"].drop_duplicates())
    for name, value in wanted.items():
        if not (found := np.isclose(table[name], value)).any():
            raise ValueError(f"table has no {name} {value}, only {table[name].unique().tolist()}.")
        table = table[found]
    return table


def _only(name: str, series: Any) -> Any:
    if len(series) != 1:
        raise ValueError(f"{name} holds {len(series)} series or variables; select one.")
    return series


def _times(labels: pd.Index | pd.Series, ax: Axes) -> pd.Index:
    index = pd.Index(labels)
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(tz=index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=index.tz))
    return index


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _variable(name: Any) -> str:
    return name if isinstance(name, str) else "y"
