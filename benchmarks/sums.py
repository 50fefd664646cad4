"""Sums by store, by brand and in all, beside two rivals: `python -m benchmarks.sums`.

The second rival needs `pip install hierarchicalforecast`.
"""

import argparse
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from o2cp_sklearn import TableCalibrator

from .files import DEFAULT_DATA, DataError
from .panels import timed
from .quantiles import pinball, promotion_forecasts

IDS, KEYS = ["store", "brand"], ["store", "brand", "cutoff", "ds"]
GROUPS = {"by store": ["store"], "by brand": ["brand"], "in all": []}
BOUNDS, LEVELS, FIRST_SCORED = ["m-lo-90", "m-hi-90"], [0.05, 0.95], 80
OPTIONS: dict[str, Any] = {"id_col": IDS, "support": (0, None), "verbose": False}
SERIES, HORIZON, NIGHTS = 3000, 28, 140


def summed(table: pd.DataFrame, group: list[str], clocks: list[str]) -> pd.DataFrame:
    table = table.assign(**{name: "__total" for name in IDS if name not in group})
    return table.groupby([*IDS, *clocks], as_index=False).sum()


def as_plain_series(y: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each group's sums, added up by hand, in a calibrator of their own."""
    return pd.concat(
        TableCalibrator(**OPTIONS).run(
            summed(y, group, ["ds"]), summed(forecasts, group, ["cutoff", "ds"])
        )
        for group in GROUPS.values()
    )


def bootstrap(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Bottom-up, with blocks of all the one-step errors that are known at each cutoff."""
    from hierarchicalforecast.probabilistic_methods import Bootstrap

    first = forecasts[forecasts.ds == forecasts.cutoff + 1]
    errors = first.assign(error=first.y - first.m).pivot(index=IDS, columns="ds", values="error")
    members = errors.index.to_frame(index=False)
    sums = pd.concat(summed(members, group, []) for group in GROUPS.values())
    is_in = [(sums[c].to_numpy()[:, None] == members[c].to_numpy()) for c in IDS]
    is_all = [(sums[c] == "__total").to_numpy()[:, None] for c in IDS]
    summing = 1.0 * ((is_in[0] | is_all[0]) & (is_in[1] | is_all[1]))
    parts = []
    for cutoff, rows in forecasts[forecasts.cutoff >= FIRST_SCORED].groupby("cutoff"):
        made = rows.pivot(index=IDS, columns="ds", values="m").reindex(errors.index).fillna(0)
        past = errors.loc[:, :cutoff].fillna(0).to_numpy()
        sampler = Bootstrap(summing, np.eye(len(members)), made.to_numpy(), past, 0 * past)
        bounds = np.quantile(sampler.get_samples(1000), LEVELS, axis=2).clip(0)
        for step, date in enumerate(made.columns):
            columns = dict(zip(BOUNDS, bounds[..., step], strict=True))
            parts.append(sums.assign(cutoff=cutoff, ds=date, **columns))
    return pd.concat(parts)


def on_promotions(folder: Path) -> pd.DataFrame:
    y, forecasts = (
        table.assign(**table.unique_id.str.extract(r"(?P<store>s\d+)(?P<brand>b\d+)"))
        for table in promotion_forecasts(folder)
    )
    y, forecasts = y[[*IDS, "ds", "y"]], forecasts[[*KEYS, "m", "y"]]
    results = {
        "ours": TableCalibrator(sums=list(GROUPS.values()), **OPTIONS).run(y, forecasts),
        "plain series": as_plain_series(y, forecasts),
        "bootstrap": bootstrap(forecasts),
    }
    rows: dict[str, dict[str, float]] = {}
    for level, group in GROUPS.items():
        truth = summed(forecasts[forecasts.cutoff >= FIRST_SCORED], group, ["cutoff", "ds"])
        size, row = truth.groupby(IDS).y.transform("mean"), rows.setdefault(level, {})
        for name, result in results.items():
            got = truth.merge(result[KEYS + BOUNDS], how="left")
            row[f"{name}, coverage"] = got.y.between(*got[BOUNDS].T.to_numpy()).mean()
            row[f"{name}, loss"] = (pinball(got.y, got[BOUNDS], LEVELS) / size).mean()
    return pd.DataFrame(rows)


def nights(options: dict[str, Any]) -> dict[str, float]:
    """Thirty stores of a hundred products, night by night until the ledger is full."""
    warnings.simplefilter("ignore")
    rng, series = np.random.default_rng(0), np.arange(SERIES)
    products = pd.DataFrame({"store": series // 100, "brand": series % 100})
    rate = rng.lognormal(0, 1.5, SERIES)
    steps = pd.concat(products.assign(step=step + 1, m=rate) for step in range(HORIZON))
    calibrator, seconds = TableCalibrator(**OPTIONS, **options), []
    for day in range(NIGHTS):
        y = products.assign(ds=day, y=rng.poisson(rate))
        forecasts = steps.assign(cutoff=day, ds=day + steps.step).drop(columns="step")
        seconds.append(timed(calibrator.run, y, forecasts)[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"seconds": float(np.median(seconds[-20:])), "GiB at the peak": peak}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sums", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    parser.add_argument("--cost", action="store_true", help="time a large nightly job instead")
    asked = parser.parse_args()
    if asked.cost:
        jobs = {
            "plain": {},
            "whole_path and sums": {"whole_path": True, "sums": [*GROUPS.values()]},
        }
        with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
            table = pd.DataFrame(pool.map(nights, jobs.values()), list(jobs))
    else:
        try:
            table = on_promotions(asked.data)
        except DataError as error:
            parser.exit(1, f"{error}\n")
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
