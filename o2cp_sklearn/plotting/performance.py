"""Plots of how past intervals have done: coverage and width, by step and over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..common.checks import check_integer
from .axes import (
    BLUE,
    COLOURS,
    MARKERS,
    SKY,
    VERMILION,
    axes_or_new,
    finish,
    next_style,
    on_time_axis,
    only,
    percent,
    variable_name,
)
from .tables import issued_rows

ADMISSIBLE = {"narrowest", "nominal", "widest", "radius"}


def plot_coverage_by_step(
    table: Any, *, y: Any = None, label: str | None = None, ax: Axes | None = None, **names: str
) -> Axes:
    """Draw the share of outcomes covered at each step, beside its target.

    Parameters
    ----------
    table : DataFrame
        From `update_predict_interval`, or from `TableCalibrator.run`. Then there is a line for
        each model and level, of all series together.
    y : DataFrame, optional
        The outcomes, if a table's result has no column of them.
    label : str, optional
        Names these lines when several models share the axes.
    ax : Axes, optional
    **names
        `id_col`, `time_col`, `target_col` and `cutoff_col`, as for `TableCalibrator`.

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
    rows = _judged(table, y, names)
    ax = _by_step(rows, rows["covered"].astype(float), label, ax)
    _targets(ax, rows)
    return finish(ax, "steps ahead", "outcomes covered")


def plot_width_by_step(
    table: Any, *, y: Any = None, label: str | None = None, ax: Axes | None = None, **names: str
) -> Axes:
    """Draw the mean width at each step.

    Parameters
    ----------
    table, y, label, ax, **names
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
    rows = _issued(table, y, names)
    ax = _by_step(rows, rows["upper"] - rows["lower"], label, ax)
    ax.update_datalim([(1, 0)])
    ax.autoscale_view()
    return finish(ax, "steps ahead", f"mean width, {variable_name(rows['variable'].iloc[0])}")


def plot_rolling_coverage(
    table: Any,
    step: int = 1,
    window: int | None = None,
    *,
    y: Any = None,
    ax: Axes | None = None,
    **names: str,
) -> Axes:
    """Draw the coverage of the latest outcomes over time, which shows how fast drift is mended.

    Parameters
    ----------
    table, y, ax, **names
        As for `plot_coverage_by_step`.
    step : int, default=1
    window : int, optional
        Dates in each average. By default as many as hold 100 outcomes, or half of them all.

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
    rows = _where(_judged(table, y, names), step=step).dropna(subset="covered")
    dates, per_date = rows["time"].nunique(), rows.groupby(["model", "level", "time"]).size().mean()
    if window is None:
        window = int(np.ceil(100 / per_date))
        window = window if window <= dates else (dates + 1) // 2
    if check_integer("window", window) > dates:
        raise ValueError(f"window must be at most the {dates} dates with outcomes, got {window}.")
    ax = axes_or_new(ax)
    for label, part in _lines(rows):
        hits = part["covered"].astype(float).groupby(part["time"])
        share = hits.sum().rolling(window).sum() / hits.size().rolling(window).sum()
        ax.plot(on_time_axis(share.index, ax), share, color=next_style(ax, COLOURS), label=label)
    _targets(ax, rows)
    return finish(ax, "time", f"covered of the last {window} (step {step})")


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
    if not set(getattr(table, "columns", ())) >= ADMISSIBLE:
        raise ValueError(
            "table must be the result of update_predict_interval. No other holds admissible sets."
        )
    rows, ax = _where(_issued(table, None, {}), step=step, level=coverage), axes_or_new(ax)
    times = on_time_axis(rows["time"], ax)
    ends = rows["narrowest"], rows["widest"]
    ax.fill_between(times, *ends, color=SKY, alpha=0.25, linewidth=0, label="admissible set")
    ax.plot(times, rows["nominal"], "--", color=VERMILION, label="nominal")
    ax.plot(times, rows["radius"], color=BLUE, label="chosen")
    ax.set_title(f"{percent(coverage)} interval, step {step}")
    return finish(ax, "time", f"half-width, {variable_name(rows['variable'].iloc[0])}")


def _by_step(table: pd.DataFrame, values: pd.Series, label: str | None, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    for name, part in _lines(table.assign(value=values.to_numpy()), label):
        means = part.groupby("step")["value"].mean()
        ax.plot(means, color=next_style(ax, COLOURS), marker=next_style(ax, MARKERS), label=name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _targets(ax: Axes, table: pd.DataFrame) -> None:
    for level in table["level"].unique():
        label = None if "target" in ax.get_legend_handles_labels()[1] else "target"
        ax.axhline(level, color="grey", linestyle=":", label=label, gid="target")
    low, high = ax.get_ylim()  # a range of a point or two would make noise look large
    ax.set_ylim(min(low, table["level"].min() - 0.1), max(high, min(table["level"].max() + 0.1, 1)))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _judged(table: Any, y: Any, names: dict[str, str]) -> pd.DataFrame:
    """The estimator's table, or a table's result in that form."""
    rows = _issued(table, y, names)
    if rows["covered"].isna().all():
        raise ValueError("table has no outcome beside an interval. Give the outcomes as y.")
    return rows


def _issued(table: Any, y: Any, names: dict[str, str]) -> pd.DataFrame:
    if {"variable", "time", "step", "level", "covered"} <= set(getattr(table, "columns", ())):
        only("table", table.loc[:, :"variable"].drop_duplicates())
        return table.assign(model="")
    return issued_rows(table, y, names, "update_predict_interval")[0]


def _lines(rows: pd.DataFrame, label: str | None = None) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each model and level, under their label."""
    named = label is None or rows["model"].nunique() > 1
    return [
        (", ".join(filter(None, (label, str(model) * named, percent(level)))), part)
        for (model, level), part in rows.groupby([rows["model"].astype(str), "level"])
    ]


def _where(table: pd.DataFrame, **wanted: float) -> pd.DataFrame:
    for name, value in wanted.items():
        if not (found := np.isclose(table[name], value)).any():
            raise ValueError(f"table has no {name} {value}, only {table[name].unique().tolist()}.")
        table = table[found]
    return table
