"""The look that the plots share."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, SKY = "#0072B2", "#D55E00", "#56B4E9"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", SKY)
MARKERS = "osD^v"
MOST_DATE_LABELS = 7  # that fit under one of the small pictures of `plot_series`


def axes_or_new(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(8, 4), layout="constrained")[1] if ax is None else ax


def finish(ax: Axes, *labels: str) -> Axes:
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small")
    return ax


def next_style(ax: Axes, styles: Any) -> str:
    return styles[sum(line.get_gid() != "target" for line in ax.lines) % len(styles)]


def only(name: str, series: Any) -> Any:
    if len(series) != 1:
        raise ValueError(f"{name} holds {len(series)} series or variables; select one.")
    return series


def on_time_axis(labels: pd.Index | pd.Series, ax: Axes) -> pd.Index:
    index = pd.Index(labels)
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(tz=index.tz, minticks=3, maxticks=MOST_DATE_LABELS)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=index.tz))
    return index


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def variable_name(name: Any) -> str:
    return name if isinstance(name, str) else "y"
