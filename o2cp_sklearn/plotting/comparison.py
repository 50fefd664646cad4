"""The picture of `compare()`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .axes import COLOURS, MARKERS, axes_or_new, finish, percent

RIVALS = {"split": "against split conformal", "own": "against the model's own"}


def plot_comparison(comparison: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot our interval score over each rival's, with its range. Left of 1 is better.

    Parameters
    ----------
    comparison : pd.DataFrame
        The result of `compare()`, or some of its rows.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from o2cp_sklearn import O2CPCalibrator
    >>> y = np.random.default_rng(0).normal(size=300).cumsum()
    >>> calibrator = O2CPCalibrator(horizon=2, coverage=[0.5, 0.9])
    >>> _ = calibrator.run(y, np.c_[y, y])
    >>> [label.get_text() for label in plot_comparison(calibrator.compare()).get_yticklabels()]
    ['50%', '90%']
    """
    needed = ["rival", "level", "ratio", "ratio_low", "ratio_high"]
    if not set(needed) <= set(getattr(comparison, "columns", ())) or not len(comparison):
        raise ValueError(f"comparison must be the result of compare(), with rows and {needed}.")
    ax, labels = axes_or_new(ax), comparison["level"].map(percent)
    if "quantile" in comparison:
        labels = labels.where(
            comparison["level"].notna(), "quantile " + comparison["quantile"].map(percent)
        )
    if "model" in comparison and comparison["model"].nunique() > 1:
        labels = comparison["model"].astype(str) + ", " + labels
    row, names = pd.factorize(labels)
    rivals = [rival for rival in RIVALS if (comparison["rival"] == rival).any()]
    # A range that has no end yet runs to the edge of the picture.
    ends = comparison[needed[2:]].to_numpy(float)
    edge = 1.1 * ends[np.isfinite(ends)].max(initial=1)
    for i, rival in enumerate(rivals):
        own = (comparison["rival"] == rival).to_numpy()
        (ratio, low, high), height = ends[own].T, row[own] + 0.25 * (i - (len(rivals) - 1) / 2)
        ax.hlines(height, low, np.minimum(high, edge), color=COLOURS[i])
        ax.plot(ratio, height, MARKERS[i], color=COLOURS[i], label=RIVALS[rival])
    ax.axvline(1, color="black", linewidth=0.8, linestyle="--")
    ax.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
    return finish(ax, "our score over the rival's, with its 90% range", "level")
