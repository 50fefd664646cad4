"""Pooled intervals beside the usual ones, on real panels of short series."""

import argparse
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.linear_model import Ridge

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.common.arrays import Array

from .files import DEFAULT_DATA, DataError, read
from .series import COVERAGE, Problem, last_season, problems, rolling_split

WINDOWS, MOST_SERIES = 3, 100
Rows = Iterator[dict[str, Any]]


class Panel(NamedTuple):
    name: str
    sp: int
    horizon: int
    y: pd.DataFrame

    def units(self, y: pd.DataFrame) -> pd.Series:
        """Each series' mean seasonal change."""
        change = y.groupby("unique_id").y.diff(self.sp).abs().groupby(y.unique_id).mean()
        return change.where(change > 0)

    def judge(self, table: pd.DataFrame, bounds: Array) -> dict[str, Any]:
        lower, upper = bounds.T
        outside = (lower - table.y).clip(0) + (table.y - upper).clip(0)
        unit = table.unique_id.map(self.units(self.y))
        score = ((upper - lower + 2 / (1 - COVERAGE) * outside) / unit)[unit > 0]
        return {
            "panel": self.name,
            "score": score.mean(skipna=False),
            "coverage": (outside == 0).mean(),
        }


def panels(folder: Path) -> Iterator[Panel]:
    source = "the public sources listed for panels/"
    index = read(folder / "panels" / "index.csv", source, ["sp", "horizon"], ["name"])
    for name, sp, horizon in index.itertuples(index=False):
        y = read(folder / "panels" / f"{name}.csv.gz", source, ["t", "y"], ["unique_id"]).dropna()
        yield Panel(name, int(sp), int(horizon), y.assign(ds=y.t.astype(int)).drop(columns="t"))


def long_tables(y: Array, forecasts: Array, origins: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From `y` (series, time) and `forecasts` (series, origins, H)."""
    series, time = np.indices(y.shape).reshape(2, -1)
    outcomes = pd.DataFrame({"unique_id": series, "ds": time, "y": y.ravel()})
    series, origin, step = np.indices(forecasts.shape).reshape(3, -1)
    cutoff = origins[origin]
    columns = {"unique_id": series, "cutoff": cutoff, "ds": cutoff + step + 1}
    truth = y[series, cutoff + step + 1]
    return outcomes, pd.DataFrame(columns | {"m": forecasts.ravel(), "y": truth})


def naive_backtest(panel: Panel, origins: int) -> tuple[Panel, pd.DataFrame]:
    y = panel.y.pivot(index="unique_id", columns="ds", values="y").to_numpy()
    rows = np.arange(y.shape[1] - panel.horizon)[-origins:]
    forecasts = np.array([last_season(row, panel.sp, panel.horizon)[rows] for row in y])
    outcomes, table = long_tables(y, forecasts, rows)
    return panel._replace(y=outcomes.dropna()), table.dropna()


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return call(*arguments, **options), time.process_time() - began


def ours(panel: Panel, cv: pd.DataFrame, model: str, **options: Any) -> Array:
    calibrator = TableCalibrator(sp=panel.sp, models=[model], verbose=False, **options)
    return calibrator.run(panel.y, cv)[[f"{model}-lo-90", f"{model}-hi-90"]].to_numpy()


def split_conformal(panel: Panel, cv: pd.DataFrame, model: str, last: Array, pooled: bool) -> Array:
    """The quantile of the earlier windows' errors: of each series, or of all in their units."""
    known = panel.y[panel.y.ds <= panel.y.unique_id.map(cv.groupby("unique_id").cutoff.max())]
    unit = cv.unique_id.map(panel.units(known)) if pooled else 1
    errors = ((cv.y - cv[model]).abs() / unit).mask(last)
    steps = [cv.ds - cv.cutoff] + [cv.unique_id] * (not pooled)
    radius = (errors.groupby(steps).transform("quantile", COVERAGE) * unit).fillna(0)
    return np.c_[cv[model] - radius, cv[model] + radius]


def peers(folder: Path) -> pd.DataFrame:
    rows = [row for p in panels(folder) if p.sp <= 12 for row in _beside_nixtla(p)]
    return _summary(rows, "forecasts")


def _beside_nixtla(panel: Panel) -> Rows:
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalStandardScaler
    from mlforecast.utils import PredictionIntervals
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS
    from statsforecast.utils import ConformalIntervals

    h, lengths = panel.horizon, panel.y.groupby("unique_id", sort=False).size()
    long = lengths.index[lengths >= WINDOWS * h + max(2 * panel.sp, 8)][:MOST_SERIES]
    panel = panel._replace(y=panel.y[panel.y.unique_id.isin(long)])
    ets = StatsForecast([AutoETS(season_length=panel.sp)], freq=1)
    lags = range(1, max(panel.sp, 3) + 1)
    ridge = MLForecast([Ridge()], 1, lags=lags, target_transforms=[LocalStandardScaler()])
    libraries = {
        "AutoETS": (ets, {"level": [90]}, ConformalIntervals(n_windows=WINDOWS - 1, h=h)),
        "Ridge": (ridge, {}, PredictionIntervals(n_windows=WINDOWS - 1, h=h)),
    }
    for model, (library, own, conformal) in libraries.items():
        common, columns = (
            {"df": panel.y, "h": h, "step_size": h},
            [f"{model}-lo-90", f"{model}-hi-90"],
        )
        cv, backtest = timed(library.cross_validation, n_windows=WINDOWS, **common, **own)
        last = (cv.cutoff == cv.groupby("unique_id").cutoff.transform("max")).to_numpy()
        theirs, seconds = timed(
            library.cross_validation,
            n_windows=1,
            level=[90],
            prediction_intervals=conformal,
            **common,
        )
        theirs = cv[["unique_id", "ds"]].merge(theirs, how="left")[columns].to_numpy()
        results = {"the model's own": (cv[columns].to_numpy(), backtest / WINDOWS)} if own else {}
        results["the library's conformal"] = theirs, seconds
        for name, (bounds, seconds) in {
            "pooled split": timed(split_conformal, panel, cv, model, last, True),
            "split per series": timed(split_conformal, panel, cv, model, last, False),
            "TableCalibrator": timed(ours, panel, cv, model),
        }.items():
            results[name] = bounds, backtest + seconds
        for name, (bounds, seconds) in results.items():
            labels = {"forecasts": model, "method": name, "seconds": seconds}
            yield panel.judge(cv[last], bounds[last]) | labels


def unvouched(folder: Path) -> pd.DataFrame:
    """The last cutoff with no backtest at all, beside what two earlier windows give."""
    rows = []
    for whole in panels(folder):
        panel, cv = naive_backtest(whole, (WINDOWS - 1) * whole.horizon + 1)
        cv = cv[(cv.cutoff.max() - cv.cutoff) % panel.horizon == 0]
        last = (cv.cutoff == cv.cutoff.max()).to_numpy()
        for name, (bounds, seconds) in {
            "pooled split, two windows": timed(split_conformal, panel, cv, "m", last, True),
            "TableCalibrator, two windows": timed(ours, panel, cv, "m"),
            "TableCalibrator, no backtest": timed(ours, panel, cv[last], "m"),
        }.items():
            scored = bounds[last] if len(bounds) == len(cv) else bounds
            rows.append(panel.judge(cv[last], scored) | {"method": name, "seconds": seconds})
    return _summary(rows)


def long(folder: Path) -> pd.DataFrame:
    """Ten unlike series as one panel, pooled and not."""
    rows, origins = [], np.arange(600, 1750)
    for model in ("last_season", "autoregression"):
        chosen = [p for p in problems(folder) if p.model == model and len(p.y) > 1760]
        y = np.array([p.y[:1760] for p in chosen])
        outcomes, cv = long_tables(y, np.array([p.forecasts[origins, :5] for p in chosen]), origins)
        panel, cv = Panel(model, 24, 5, outcomes), cv.dropna()
        late = (cv.cutoff > 1000).to_numpy()
        for pooling in ("local", "global"):
            bounds, seconds = timed(ours, panel, cv, "m", pooling=pooling)
            rows.append(
                panel.judge(cv[late], bounds[late]) | {"method": pooling, "seconds": seconds}
            )
    return _summary(rows)


def scale(folder: Path) -> pd.DataFrame:
    """Generated series of 200 rows, with four cutoffs, H = 28 and two levels."""
    rng, rows = np.random.default_rng(0), []
    walk = rng.normal(size=4000).cumsum()
    problem = Problem("", "", 1, walk, last_season(walk, 1, 29))
    baseline = timed(rolling_split, problem)[1] / len(problem.scored) / 28
    for count in (100, 3000, 30_000):  # the first compiles
        y, origins = rng.normal(size=(count, 200)).cumsum(axis=1), np.arange(87, 172, 28)
        outcomes, cv = long_tables(y, y[:, origins, None].repeat(28, axis=2), origins)
        calibrator = TableCalibrator([0.8, 0.9], sp=7, verbose=False)
        seconds = timed(calibrator.run, outcomes, cv)[1]
        night = cv[cv.cutoff == origins[-1]].assign(cutoff=origins[-1] + 1, ds=lambda t: t.ds + 1)
        nightly = timed(calibrator.run, outcomes[outcomes.ds == origins[-1] + 1], night)[1]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak_gib = peak / 2 ** (30 if sys.platform == "darwin" else 20)
        rows.append((count, seconds, seconds / len(cv) / baseline, nightly, peak_gib))
    columns = ["series", "seconds", "over rolling split", "next night", "peak GiB"]
    return pd.DataFrame(rows[1:], columns=columns).set_index("series")


def _summary(rows: list[dict[str, Any]], *by: str) -> pd.DataFrame:
    """Each method's scores over those of the first on the same panel."""
    table = pd.DataFrame(rows)
    table["score"] /= table.groupby([*by, "panel"]).score.transform("first")
    return table.groupby([*by, "method"], sort=False).agg(
        score=("score", gmean),
        worst_score=("score", "max"),
        coverage=("coverage", "mean"),
        lowest_coverage=("coverage", "min"),
        seconds=("seconds", "sum"),
    )


def run_parts(module: str, description: str, *every: Callable[[Path], pd.DataFrame]) -> None:
    """Print the table of each part that the command line names."""
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(f"python -m benchmarks.{module}", description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="see docs/data.md")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts or parts:
        if name not in parts:
            parser.error(f"unknown part {name!r}")
        try:
            print(parts[name](arguments.data).round(3).to_string(), end="\n\n", flush=True)
        except DataError as error:
            parser.exit(1, f"{error}\n")
        except ModuleNotFoundError as error:
            print(f"Skipped {name}: {error}. Install the nixtla extra.", end="\n\n")


if __name__ == "__main__":
    run_parts("panels", __doc__, scale, unvouched, long, peers)
