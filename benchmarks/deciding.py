"""The range of `compare()`, and service when sales stop at the stock, on generated data."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.common.arrays import Array
from o2cp_sklearn.common.notices import quietly

from .panels import long_tables

Demand = Callable[[np.random.Generator, tuple[int, int]], Array]
BACKTEST_DAYS = 40


class Case(NamedTuple):
    """Random walks, forecast by their last value with an interval that is a fifth too narrow."""

    series: int
    dates: int
    horizon: int
    common: float = 0.0  # the share of the steps' variance that all series have in common
    moody: bool = False  # whether the steps' size drifts, alike in all series


CASES = {
    "a short series": Case(1, 100, 3),
    "a long series": Case(1, 1000, 12),
    "a series whose errors change in size": Case(1, 600, 6, moody=True),
    "a panel": Case(30, 80, 6),
    "a panel with common shocks": Case(12, 80, 3, common=0.6),
    "a panel whose errors change in size": Case(30, 200, 6, common=0.3, moody=True),
    "a panel with common shocks and few cutoffs": Case(50, 30, 6, common=0.6),
}
DEMANDS: dict[str, Demand] = {
    "smooth": lambda rng, shape: rng.gamma(16, rng.uniform(1, 6, (shape[0], 1)), shape),
    "counts": lambda rng, shape: rng.poisson(rng.uniform(15, 60, (shape[0], 1)), shape) * 1.0,
    "intermittent": lambda rng, shape: (rng.random(shape) < 0.3) * rng.gamma(2, 3, shape),
    "lumpy": lambda rng, shape: (rng.random(shape) < 0.15) * rng.lognormal(1, 1, shape),
    "rare counts": lambda rng, shape: (rng.random(shape) < 0.3) * (1.0 + rng.poisson(4, shape)),
}


def compared(case: Case, seed: int) -> pd.DataFrame:
    rng, length = np.random.default_rng(seed), case.dates + case.horizon
    noise, log_size = rng.normal(size=(case.series + 1, length)), np.zeros(length)
    for t in range(1, length * case.moody):
        log_size[t] = 0.95 * log_size[t - 1] + 0.15 * rng.normal()
    steps = np.sqrt(case.common) * noise[0] + np.sqrt(1 - case.common) * noise[1:]
    y, cutoffs = (np.exp(log_size) * steps).cumsum(axis=1), np.arange(case.dates)
    outcomes, table = long_tables(y, y[:, cutoffs, None].repeat(case.horizon, axis=2), cutoffs)
    radius = 0.8 * 1.645 * np.sqrt(table.ds - table.cutoff)
    table["m-lo-90"], table["m-hi-90"] = table.m - radius, table.m + radius
    calibrator = TableCalibrator(verbose=False)
    quietly(calibrator.run, outcomes, table)
    return calibrator.compare()


def range_holds(case: Case, repeats: int) -> pd.Series:
    """By rival, how often the range holds the true ratio, which is that of all repeats together."""
    table = pd.concat([compared(case, seed) for seed in range(repeats)], ignore_index=True)
    means = table.groupby("rival")[["interval_score", "rival_interval_score"]].transform("mean")
    truth = means.interval_score / means.rival_interval_score
    return truth.between(table.ratio_low, table.ratio_high).groupby(table.rival).mean()


def stocked(
    demand: Demand, series: int, days: int, **options: Any
) -> tuple[TableCalibrator, Array]:
    """Stock each day's 95% quantile, and report only the sales. Return which demands were met.

    The forecast is the mean of the last four weeks' sales. Counts get `whole_numbers=True`.
    """
    wanted = demand(np.random.default_rng(0), (series, BACKTEST_DAYS + days))
    sold, ids = wanted.copy(), np.arange(series)
    options["whole_numbers"] = bool((wanted % 1 == 0).all())
    calibrator = TableCalibrator(quantiles=[0.95], support=(0, None), verbose=False, **options)
    for day in range(wanted.shape[1] - 1):
        y = {"y": sold[:, day], "sold_out": sold[:, day] < wanted[:, day]}
        mean = sold[:, max(day - 27, 0) : day + 1].mean(axis=1)
        today = pd.DataFrame({"unique_id": ids, "ds": day})
        stock = calibrator.run(today.assign(**y), today.assign(ds=day + 1, m=mean))["m-q-95"]
        if day + 1 >= BACKTEST_DAYS:
            sold[:, day + 1] = np.minimum(wanted[:, day + 1], stock)
    return calibrator, (sold == wanted)[:, BACKTEST_DAYS:]


def service(name: str) -> dict[str, Any]:
    (untold, without), (_, served) = (
        stocked(DEMANDS[name], 50, 365, censored_col=column) for column in (None, "sold_out")
    )
    return {
        "demand": name,
        "service": served.mean(),
        "of the worst series": served.mean(axis=1).min(),
        "without the column": without.mean(),
        "flagged then": (untold.diagnose().status == "stops at the upper bound").mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.deciding", description=__doc__)
    parser.add_argument("--repeats", type=int, default=200, help="of each case")
    repeats = parser.parse_args().repeats
    held = Parallel(-1)(delayed(range_holds)(case, repeats) for case in CASES.values())
    print(pd.DataFrame(held, index=list(CASES)).round(2).to_string(), end="\n\n", flush=True)
    print(
        pd.DataFrame(Parallel(-1)(map(delayed(service), DEMANDS))).round(3).to_string(index=False)
    )


if __name__ == "__main__":
    main()
