"""95% intervals with no backtest, around two entries' forecasts of M4's weekly series."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from o2cp_sklearn import TableCalibrator

from .command import run_parts
from .files import read

COVERAGE, ENTRIES = 0.95, ["entry_024", "entry_218"]


def msis(past: pd.DataFrame, test: pd.DataFrame, lower: pd.Series, upper: pd.Series) -> float:
    """The mean interval score, with each series divided by its mean absolute change."""
    unit = past.groupby("unique_id").y.diff().abs().groupby(past.unique_id).mean()
    outside = (lower - test.y).clip(0) + (test.y - upper).clip(0)
    score = upper - lower + 2 / (1 - COVERAGE) * outside
    return float((score / test.unique_id.map(unit)).mean(skipna=False))


def naive_bounds(past: pd.DataFrame, test: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The competition's benchmark, a normal random walk. Its published score checks `msis`."""
    series = past.groupby("unique_id").y
    variance = (series.diff() ** 2).groupby(past.unique_id).mean()
    radius = norm.ppf((1 + COVERAGE) / 2) * np.sqrt(test.unique_id.map(variance) * (test.ds + 1))
    last = test.unique_id.map(series.last())
    return last - radius, last + radius


def weekly(folder: Path) -> pd.DataFrame:
    source, numbers = "Mcompetitions/M4-methods", ["t", "y", *ENTRIES]
    rows = read(folder / "m4_weekly.csv.gz", source, numbers, ["unique_id"])
    rows = rows.assign(ds=rows.t.astype(int)).sort_values(["unique_id", "ds"])
    past, test = rows.loc[rows.ds < 0, ["unique_id", "ds", "y"]], rows[rows.ds >= 0]

    calibrator = TableCalibrator(COVERAGE, sp=52, models=ENTRIES, verbose=False)
    issued = calibrator.run(past, test[["unique_id", "ds", *ENTRIES]])
    bounds = {entry: (issued[f"{entry}-lo-95"], issued[f"{entry}-hi-95"]) for entry in ENTRIES}
    bounds["naive benchmark"] = naive_bounds(past, test)
    figures = {
        name: {"MSIS": msis(past, test, *ends), "coverage": test.y.between(*ends).mean()}
        for name, ends in bounds.items()
    }
    return pd.DataFrame(figures).T


if __name__ == "__main__":
    run_parts("m4", __doc__, weekly)
