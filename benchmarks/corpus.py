"""How the prior's generated business series differ from real ones."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp, kurtosis

from o2cp_sklearn.common.arrays import Array
from o2cp_sklearn.distribution.training.business import business as generated_series
from o2cp_sklearn.distribution.training.series import Draws

from .command import run_parts
from .files import read
from .leaderboard import task_named

PANELS = {12: ("aus_retail", "hospital", "pbs"), 4: ("m1_quarterly",), 1: ("m1_yearly",)}
ROWS = {12: 96, 4: 40, 1: 22}  # the latest of each series
SERIES = 200  # at most, from one source


def traits(y: Array, sp: int) -> dict[str, float]:
    """Of the logarithm of a positive series."""
    logs = pd.Series(np.log(y))
    yearly = logs.diff(sp).dropna()
    season = (
        (logs - logs.rolling(sp, center=True).mean()).groupby(logs.index % sp).transform("mean")
    )
    steps = (logs - season).diff().dropna()
    half = len(yearly) // 2
    early, late = yearly[:half], yearly[half:]
    found = {
        "growth a year": yearly.mean(),
        "its spread": yearly.std(),
        "growth over spread": yearly.mean() / yearly.std(),
        "its correlation with the next": yearly.autocorr(),
        "and with next year's": yearly.autocorr(max(sp, 2)),
        "late growth less early": (late.mean() - early.mean()) / yearly.std(),
        "late spread over early": late.std() / early.std(),
        "correlation of steps": steps.autocorr(),
        "kurtosis of steps": kurtosis(steps),
    }
    return found | ({"season over steps": season.std() / steps.std()} if sp > 1 else {})


def real_series(folder: Path, sp: int) -> Iterator[Array]:
    for name in PANELS[sp]:
        rows = read(
            folder / f"panels/{name}.csv.gz", "the panels' sources", ["t", "y"], ["unique_id"]
        )
        every = [own.to_numpy() for _, own in rows.sort_values("t").groupby("unique_id").y]
        yield from every[:: -(-len(every) // SERIES)]
    if sp == 12:
        yield from task_named("m1_monthly").past[::3]


def generated(sp: int) -> Iterator[Array]:
    for seed in range(200):
        yield from generated_series(Draws(np.random.default_rng(seed), 6, ROWS[sp], sp))


def table_of(series: Iterator[Array], sp: int) -> pd.DataFrame:
    latest = (y[~np.isnan(y)][-ROWS[sp] :] for y in series)
    return pd.DataFrame(traits(y, sp) for y in latest if y.min() > 0 and len(y) >= ROWS[sp] / 2)


def business(folder: Path) -> pd.DataFrame:
    """Each trait's 10%, 50% and 90% points, and the Kolmogorov-Smirnov distance of the two."""
    parts = {}
    for frequency, sp in (("monthly", 12), ("quarterly", 4), ("yearly", 1)):
        real, made = (
            table_of(each, sp).dropna() for each in (real_series(folder, sp), generated(sp))
        )
        points = (each.quantile([0.1, 0.5, 0.9]).T for each in (real, made))
        parts[frequency] = pd.concat(points, axis=1, keys=["real", "generated"])
        parts[frequency]["distance"] = ks_2samp(real, made).statistic
    table = pd.concat(parts)
    print(f"The mean distance is {table.distance.mean():.3f}.")
    return table


if __name__ == "__main__":
    run_parts("corpus", __doc__, business)
