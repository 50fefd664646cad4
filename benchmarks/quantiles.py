"""Forecasts that others made: their quantiles as issued, and calibrated; and with covariates."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.common.arrays import Array

from .files import DEFAULT_DATA, DataError, read, read_arrays
from .multiqt import multiqt
from .series import problems

DECILES = [k / 10 for k in range(1, 10)]
HUBS = ("flu", "us_covid_deaths", "eu_covid_cases")
PUBLISHED_CRPS = 9.248  # Lipiecki, Uniejewski and Weron's average of three postprocessors
LEAR = [f"lear_{k}" for k in range(1, 5)]
OFFER = ["price", "deal", "feature"]


class Issued(NamedTuple):
    """`forecasts` has the keys, the outcome `y`, and a column named by each level."""

    y: pd.DataFrame
    forecasts: pd.DataFrame
    levels: list[float]  # that are scored, in pairs around any median
    unscored: int  # the first cutoffs
    options: dict[str, Any]


def pinball(y: Any, quantiles: Any, levels: Sequence[float]) -> Array:
    miss = np.asarray(y)[:, None] - np.asarray(quantiles)
    return (miss * (np.array(levels) - (miss < 0))).mean(axis=1)


def as_issued(case: Issued) -> pd.DataFrame:
    return case.forecasts


def with_multiqt(case: Issued) -> pd.DataFrame:
    table = case.forecasts.sort_values("cutoff")
    levels, parts = [name for name in table if isinstance(name, float)], []
    for _, own in table.groupby([table.unique_id, table.ds - table.cutoff]):
        keys = (own[name].to_numpy() for name in ("y", "cutoff", "ds"))
        moved = multiqt(own[levels].to_numpy(), np.array(levels), *keys)
        parts.append(pd.DataFrame(moved, own.index, levels))
    return pd.concat(parts).sort_index().clip(case.options.get("support", [None])[0])


def with_intervals(case: Issued, **options: Any) -> pd.DataFrame:
    coverage = [2 * level - 1 for level in case.levels if level > 0.5]
    calibrator = TableCalibrator(coverage, verbose=False, **case.options, **options)
    return calibrator.run(case.y, case.forecasts.assign(m=case.forecasts[0.5]))


def with_quantiles(case: Issued) -> pd.DataFrame:
    return with_intervals(case, quantiles=case.levels)


Method = Callable[[Issued], pd.DataFrame]
METHODS: dict[str, Method] = {
    "as issued": as_issued,
    "MultiQT": with_multiqt,
    "coverage=": with_intervals,
    "quantiles=": with_quantiles,
}


def compare(
    cases: Iterable[Issued], tail: float, methods: dict[str, Method] = METHODS
) -> pd.DataFrame:
    """Each method's pinball loss over that as issued, and its misses at the level `tail`."""
    rows = []
    for case in cases:
        table, levels = case.forecasts, case.levels
        scored = table.y.notna() & (table.cutoff >= np.unique(table.cutoff)[case.unscored])
        y, series = table.y[scored], table.unique_id[scored].to_numpy()
        results = {name: method(case)[scored] for name, method in methods.items()}
        losses = {name: pinball(y, own[levels], levels) for name, own in results.items()}
        by_series = pd.DataFrame(losses).groupby(series).mean()
        by_series = by_series[(by_series > 0).all(axis=1)]
        for name, own in results.items():
            loss = gmean(by_series[name] / by_series["as issued"])
            rows.append((name, loss, (y < own[tail]).mean(), (y > own[round(1 - tail, 9)]).mean()))
    groups = pd.DataFrame(rows, columns=["method", "loss", "below", "above"]).groupby(
        "method", sort=False
    )
    return groups.loss.agg(loss=gmean, worst="max").join(groups[["below", "above"]].mean())


def weeks(dates: pd.Series) -> pd.Series:
    return (dates - pd.Timestamp("2000-01-01")).dt.days // 7


def hub_cases(folder: Path, hubs: Sequence[str] = HUBS) -> Iterator[Issued]:
    source, folder = "the forecast hubs", folder / "hubs"
    seen = read(folder / "outcomes.csv.gz", source, ["value"], ["dataset", "location"], ["date"])
    seen = seen.assign(unique_id=seen.location, ds=weeks(seen.date), y=seen.value.clip(0))
    for hub in hubs:
        columns = ["quantile", "value"], ["model", "location"], ["cutoff", "target_date"]
        long = read(folder / f"{hub}_forecasts.csv.gz", source, *columns)
        y = seen.loc[seen.dataset == hub, ["unique_id", "ds", "y"]]
        long = long.assign(
            unique_id=long.location, cutoff=weeks(long.cutoff), ds=weeks(long.target_date)
        )
        for _, team in long[long.unique_id.isin(y.unique_id)].groupby("model"):
            wide = team.pivot(
                index=["unique_id", "cutoff", "ds"], columns="quantile", values="value"
            )
            table = wide.dropna().reset_index().merge(y, how="left")
            yield Issued(y, table, wide.columns.tolist(), 8, {"support": (0, None)})


def bolt_cases(folder: Path) -> Iterator[Issued]:
    stored = read_arrays(folder / "chronos_bolt.npz")
    for name, problem in {problem.name: problem for problem in problems(folder)}.items():
        if name in stored:
            (count, _, horizon), rows = stored[name].shape, len(problem.y)
            number, step = np.indices((count, horizon)).reshape(2, -1)
            cutoff = rows - horizon - count + number
            table = pd.DataFrame(
                np.sort(stored[name][number, :, step]).astype(float), None, DECILES
            )
            table = table.assign(unique_id=name, cutoff=cutoff, ds=cutoff + step + 1)
            y = pd.DataFrame({"unique_id": name, "ds": range(rows), "y": problem.y})
            yield Issued(y, table.merge(y, how="left"), [0.1, 0.9], 300, {"sp": problem.sp})


def price_table(folder: Path) -> pd.DataFrame:
    """An hour is a series."""
    table = read(
        folder / "power_prices.csv.gz", "PostForecasts.jl", ["y", *LEAR], ["hour"], ["date"]
    )
    return table.rename(columns={"hour": "unique_id", "date": "ds"})


def prices(folder: Path) -> pd.Series:
    """The CRPS of 2023 from deciles around the mean of four forecasts."""
    table = price_table(folder)
    forecasts = table.assign(m=table[LEAR].mean(axis=1), cutoff=table.ds - pd.Timedelta(days=1))
    calibrator = TableCalibrator(quantiles=DECILES, models=["m"], verbose=False)
    scored = calibrator.run(table, forecasts).query("ds.dt.year == 2023")
    crps = 2 * pinball(scored.y, scored.filter(like="m-q-"), DECILES).mean()
    return pd.Series({"quantiles=": crps, "published": PUBLISHED_CRPS}, name="CRPS")


def promotion_forecasts(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The sales, and forecasts four weeks ahead: a smoothed level times the offer's effect."""
    y = read(folder / "promotions.csv.gz", "cran/bayesm", ["t", "y", *OFFER], ["unique_id"])
    y = y.rename(columns={"t": "ds"})
    logs, early = y[["y", *OFFER]].assign(y=np.log(y.y), price=np.log(y.price)), y.ds < 52
    logs -= logs.where(early).groupby(y.unique_id).transform("mean")
    effect = logs[OFFER] @ np.linalg.lstsq(logs.loc[early, OFFER], logs.y[early])[0]
    level = (np.log(y.y) - effect).groupby(y.unique_id).ewm(alpha=0.15).mean().droplevel(0)
    cutoffs = pd.DataFrame({"unique_id": y.unique_id, "cutoff": y.ds, "level": level})[~early]
    forecasts = pd.concat(cutoffs.assign(ds=cutoffs.cutoff + step) for step in range(1, 5))
    forecasts = forecasts.merge(y.assign(effect=effect, price=logs.price))
    return y, forecasts.assign(m=np.exp(forecasts.level + forecasts.effect))


def promotions(folder: Path) -> pd.DataFrame:
    """90% intervals with no covariates, with the offer, and with noise."""
    y, forecasts = promotion_forecasts(folder)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(forecasts), 3)))
    noise = (noise[[0, 1]].add_prefix("noise_")).assign(noise_flag=noise[2] > 1)
    forecasts = forecasts.join(noise)
    rows = {}
    for name, covariates in {"none": None, "the offer": OFFER, "noise": [*noise]}.items():
        options: dict[str, Any] = {"models": ["m"], "support": (0, None), "verbose": False}
        got = (
            TableCalibrator(covariates=covariates, **options)
            .run(y, forecasts)
            .query("cutoff >= 80")
        )
        loss = pinball(got.y, got[["m-lo-90", "m-hi-90"]], [0.05, 0.95])
        covered, advertised = got.y.between(got["m-lo-90"], got["m-hi-90"]), got.feature > 0.5
        size = got.unique_id.map(y.groupby("unique_id").y.mean())
        rows[name] = (loss / size).mean(), covered[advertised].mean(), covered[~advertised].mean()
    table = pd.DataFrame(rows, ["score", "advertised", "others"]).T
    return table.assign(score=table.score / table.score["none"])


PARTS: dict[str, Callable[[Path], Any]] = {
    "hubs": lambda folder: compare(hub_cases(folder), 0.05),
    "bolt": lambda folder: compare(bolt_cases(folder), 0.1),
    "prices": prices,
    "promotions": promotions,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quantiles", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    for name in options.parts or PARTS:
        try:
            print(name, PARTS[name](options.data).round(3).to_string(), sep="\n", flush=True)
        except DataError as error:
            parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
