"""The time that a long table of a million rows takes, over that of its wide form."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from o2cp_sklearn import TableCalibrator

from .command import run_parts
from .panels import long_tables, timed

LEVELS = [0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99]  # those of the flu and COVID-19 hubs
SERIES, CUTOFFS, HORIZON = 220, 50, 4


def long_form(folder: Path) -> pd.DataFrame:
    """Both are as `pd.read_csv` gives them, with the ids and dates as text."""
    values = 100 + np.random.default_rng(0).normal(size=(SERIES, 100)).cumsum(axis=1)
    cutoffs = np.arange(40, 40 + CUTOFFS)
    y, table = long_tables(values, values[:, cutoffs, None].repeat(HORIZON, axis=2), cutoffs)
    weeks = pd.date_range("2024", periods=100, freq="W-SAT").strftime("%Y-%m-%d")
    y = y.assign(unique_id=y.unique_id.astype(str), ds=weeks[y.ds])
    step, names = table.ds - table.cutoff, {"unique_id": table.unique_id.astype(str)}
    own = {str(level): table.m + norm.ppf(level) * np.sqrt(step) for level in LEVELS}
    wide = pd.DataFrame(names | {"cutoff": weeks[table.cutoff], "ds": weeks[table.ds]} | own)
    hub = {"unique_id": "location", "cutoff": "reference_date", "ds": "target_end_date"}
    issued = {"reference_date": weeks[table.cutoff + 1], "horizon": step - 1}  # as in FluSight
    long = wide.rename(columns=hub).assign(**issued, output_type="quantile")
    long = long.melt([*hub.values(), "horizon", "output_type"], var_name="output_type_id")

    seconds = {
        name: min(timed(TableCalibrator(quantiles=LEVELS).run, y, each)[1] for _ in range(3))
        for name, each in {"wide": wide, "long": long}.items()
    }
    summary = pd.DataFrame({"rows": [len(wide), len(long)], "seconds": pd.Series(seconds)})
    return summary.assign(ratio=summary.seconds / seconds["wide"])


if __name__ == "__main__":
    run_parts("reading", __doc__, long_form)
