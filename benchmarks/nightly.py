"""A job that is left to run: a year of nights, counts that are revised, and what is flagged."""

import argparse
import pickle
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from o2cp_sklearn import TableCalibrator

from .files import DEFAULT_DATA, DataError, read
from .panels import long_tables, naive_backtest, panels
from .quantiles import Issued, as_issued, compare, hub_cases, weeks

HORIZON, MONTH, HISTORY = 7, 30, 56


def year(series: int = 3000, nights: int = 365) -> pd.DataFrame:
    """Each night loads, runs and saves. A tenth of the series is replaced each month."""
    rng, ids, saved = np.random.default_rng(0), np.arange(series), pickle.dumps(TableCalibrator())
    rate, rows, unsent = rng.lognormal(2, 1, series), [], []
    for day in range(HISTORY + nights):
        gone = np.zeros(series, bool)
        if day > HISTORY and (day - HISTORY) % MONTH == 0:
            gone[rng.choice(series, series // 10, replace=False)] = True
        old, ids = ids[gone], np.where(gone, ids.max() + gone.cumsum(), ids)
        known, rate = rate, rate * rng.lognormal(0, 0.03, series)
        today = pd.DataFrame({"unique_id": ids, "ds": day, "y": rng.poisson(rate)})
        unsent.append(today)
        if day < HISTORY:
            continue
        y, unsent = pd.concat(unsent), []
        plans = today[["unique_id"]].assign(m=known)
        plans = pd.concat(plans.assign(ds=day + step + 1) for step in range(HORIZON))
        began = time.process_time()
        calibrator = pickle.loads(saved).forget(old)
        calibrator.run(y, plans)
        saved = pickle.dumps(calibrator)
        rows.append((time.process_time() - began, len(saved) / 2**20))
    table = pd.DataFrame(rows, columns=["seconds", "MiB"])
    months = table.groupby(np.minimum(table.index // MONTH + 1, 12).rename("month"))
    return months.agg(seconds=("seconds", "mean"), slowest=("seconds", "max"), MiB=("MiB", "max"))


def week_by_week(first: pd.DataFrame, delay: int | None, case: Issued) -> pd.DataFrame:
    """Send each count as `first` reported, and as it is now `delay` weeks later, if ever."""
    y = case.y.merge(first, how="left")
    levels = [2 * level - 1 for level in case.levels if level > 0.5]
    calibrator, results = TableCalibrator(levels, verbose=False, **case.options), []
    for cutoff, forecasts in case.forecasts.groupby("cutoff"):
        known = y[y.ds <= cutoff]
        final = known.first_reported.isna() | (
            cutoff - known.ds >= (np.inf if delay is None else delay)
        )
        known = known.assign(y=known.y.where(final, known.first_reported))
        results.append(calibrator.run(known, forecasts.assign(m=forecasts[0.5])))
    return pd.concat(results).sort_index()


def revisions(folder: Path) -> pd.DataFrame:
    columns = ["first_reported"], ["dataset", "location"], ["date"]
    seen = read(folder / "hubs" / "outcomes.csv.gz", "the forecast hubs", *columns)
    seen = seen[seen.dataset == "flu"].assign(unique_id=seen.location, ds=weeks(seen.date))
    first = seen[["unique_id", "ds", "first_reported"]]
    delays = {"final at once": 0, "after a week": 1, "after four weeks": 4, "never": None}
    methods = {name: partial(week_by_week, first, delay) for name, delay in delays.items()}
    return compare(hub_cases(folder, ["flu"]), 0.05, {"as issued": as_issued, **methods})


def flags(folder: Path) -> pd.DataFrame:
    """The share that `diagnose` flags. A third of the generated series have tripled for 15 rows."""
    rng, shape, rows = np.random.default_rng(0), (900, 127), {}
    size = np.where((np.arange(900)[:, None] < 300) & (np.arange(127) >= 105), 3.0, 1.0)
    generated = {
        "random walks": (size * rng.normal(size=shape)).cumsum(axis=1),
        "heavy-tailed walks": (size * rng.standard_t(3, shape)).cumsum(axis=1),
        "noise": size * rng.normal(size=shape),
        "sparse counts": size * rng.poisson(0.3, shape),
    }

    def flagged(y: pd.DataFrame, forecasts: pd.DataFrame, sp: int = 1) -> pd.Series:
        calibrator = TableCalibrator(sp=sp, verbose=False)
        calibrator.run(y, forecasts)
        return calibrator.diagnose().set_index("unique_id").sort_index().status

    def shares(status: pd.Series) -> tuple[float, float, float]:
        return (status != "ok").mean(), (status == "biased").mean(), (status == "too wide").mean()

    for (name, values), dates in product(generated.items(), (90, 30)):
        cutoffs = np.arange(119 - dates, 120)
        y, forecasts = long_tables(values, values[:, cutoffs, None].repeat(HORIZON, 2), cutoffs)
        status = flagged(y[y.ds < 120], forecasts)
        rows[f"{name}, {dates} dates"] = *shares(status[300:]), (status[:300] != "ok").mean()
    for panel, forecasts in (naive_backtest(each, 60) for each in panels(folder)):
        rows[panel.name] = *shares(flagged(panel.y, forecasts, panel.sp)), np.nan
    return pd.DataFrame(rows, ["others", "of which biased", "or too wide", "tripled"]).T


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nightly", description=__doc__)
    parts: dict[str, Callable[[Path], pd.DataFrame]] = {
        "year": lambda _: year(),
        "revisions": revisions,
        "flags": flags,
    }
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    options = parser.parse_args(arguments)
    try:
        table = parts[options.part](options.data)
    except DataError as error:
        parser.exit(1, f"{error}\n")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
