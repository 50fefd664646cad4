"""The paper's figures, from the tables."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from o2cp_sklearn.plotting import COLOURS, MARKERS

from .methods import BASES


def draw(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    for ax, rows in _panels(tables["pairs"], "metric", "gain over the base", folder / "gains.png"):
        _bars(ax, rows.pivot_table("gain", "dataset", "base", sort=False))

    path = folder / "regret_by_step.png"
    for ax, rows in _panels(tables["regret_by_step"], "dataset", "SARegret@0.1", path):
        for base in BASES:
            _line(ax, rows, f"{base}+", "SARegret@0.1", "-")
            _line(ax, rows, base, "SARegret@0.1", ":")

    path = folder / "width_change_by_step.png"
    for ax, rows in _panels(tables["width_change_by_step"], "dataset", "change in width", path):
        for base in BASES:
            _line(ax, rows, base, "change", "-")
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))

    label, path = "SARegret@All against the full method", folder / "ablations.png"
    for ax, rows in _panels(tables["ablations"], "method", label, path):
        regret = rows.pivot_table("SARegret@All", "dataset", "variant", sort=False)
        _bars(ax, regret.drop(columns="full").div(regret["full"], axis=0) - 1)


def _panels(
    table: pd.DataFrame, by: str, label: str, path: Path
) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Yield a panel per value of `by`, and save the figure after the last."""
    groups = table.groupby(by, sort=False)
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    axes = figure.subplots(1, len(groups), squeeze=False)[0]
    for ax, (title, rows) in zip(axes, groups, strict=True):
        ax.set_title(title)
        ax.spines[["top", "right"]].set_visible(False)
        yield ax, rows
    axes[0].set_ylabel(label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.savefig(path, dpi=90)


def _bars(ax: Axes, table: pd.DataFrame) -> None:
    table.plot.bar(ax=ax, color=COLOURS, rot=30, legend=False, xlabel="", width=0.8)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _line(ax: Axes, rows: pd.DataFrame, method: str, column: str, style: str) -> None:
    rows, i = rows[rows["method"] == method], BASES.index(method.rstrip("+"))
    ax.plot(rows["step"], rows[column], MARKERS[i] + style, color=COLOURS[i], ms=3, label=method)
    ax.set_xlabel("steps ahead")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
