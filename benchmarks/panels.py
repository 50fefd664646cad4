"""Pooled intervals beside the usual ones, on real panels of short series."""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.linear_model import Ridge

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.common.arrays import Array

from .command import run_parts
from .files import read
from .series import COVERAGE, Problem, last_season, problems, rolling_split

WINDOWS, MOST_SERIES, LONGEST_ETS_SEASON = 3, 100, 24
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


def long_tables(y: Array, forecasts: Array, cutoffs: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From `y` (series, time) and `forecasts` (series, cutoffs, H)."""
    series, time = np.indices(y.shape).reshape(2, -1)
    outcomes = pd.DataFrame({"unique_id": series, "ds": time, "y": y.ravel()})
    series, number, step = np.indices(forecasts.shape).reshape(3, -1)
    cutoff = cutoffs[number]
    columns = {"unique_id": series, "cutoff": cutoff, "ds": cutoff + step + 1}
    truth = y[series, cutoff + step + 1]
    return outcomes, pd.DataFrame(columns | {"m": forecasts.ravel(), "y": truth})


def naive_backtest(panel: Panel, cutoffs: int) -> tuple[Panel, pd.DataFrame]:
    y = panel.y.pivot(index="unique_id", columns="ds", values="y").to_numpy()
    rows = np.arange(y.shape[1] - panel.horizon)[-cutoffs:]
    forecasts = np.array([last_season(row, panel.sp, panel.horizon)[rows] for row in y])
    outcomes, table = long_tables(y, forecasts, rows)
    return panel._replace(y=outcomes.dropna()), table.dropna()


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return call(*arguments, **options), time.process_time() - began


def ours(panel: Panel, cv: pd.DataFrame, model: str, **options: Any) -> Array:
    calibrator = TableCalibrator(sp=panel.sp, models=[model], verbose=False, **options)
    return calibrator.run(panel.y, cv)[[f"{model}-lo-90", f"{model}-hi-90"]].to_numpy()


def at_last_cutoff(cv: pd.DataFrame) -> Array:
    return (cv.cutoff == cv.groupby("unique_id").cutoff.transform("max")).to_numpy()


def split_conformal(panel: Panel, cv: pd.DataFrame, model: str, pooled: bool) -> Array:
    """The quantile of the errors known at the last cutoff: of each series, or of all in units."""
    last = cv.groupby("unique_id").cutoff.max()
    known = panel.y[panel.y.ds <= panel.y.unique_id.map(last)]
    unit = cv.unique_id.map(panel.units(known)) if pooled else 1
    errors = ((cv.y - cv[model]).abs() / unit).where(cv.ds <= cv.unique_id.map(last))
    steps = [cv.ds - cv.cutoff] + [cv.unique_id] * (not pooled)
    radius = (errors.groupby(steps).transform("quantile", COVERAGE) * unit).fillna(0)
    return np.c_[cv[model] - radius, cv[model] + radius]


def peers(folder: Path) -> pd.DataFrame:
    """The last of three windows, beside statsforecast's and mlforecast's intervals."""
    return _summary([row for p in panels(folder) for row in beside_nixtla(p)], "forecasts")


def beside_nixtla(panel: Panel) -> Rows:
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalStandardScaler
    from mlforecast.utils import PredictionIntervals
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS, ConformalSeasonalPool
    from statsforecast.utils import ConformalIntervals

    h, lengths = panel.horizon, panel.y.groupby("unique_id", sort=False).size()
    long = lengths.index[lengths >= WINDOWS * h + max(2 * panel.sp, 8)][:MOST_SERIES]
    if long.empty:
        return
    panel = panel._replace(y=panel.y[panel.y.unique_id.isin(long)])
    ets_season = panel.sp if panel.sp <= LONGEST_ETS_SEASON else 1
    ets = StatsForecast([AutoETS(season_length=ets_season)], freq=1)
    lags = range(1, max(panel.sp, 3) + 1)
    ridge = MLForecast([Ridge()], 1, lags=lags, target_transforms=[LocalStandardScaler()])
    # It takes no forecasts, but draws from the series' past. Many draws, as they have no seed.
    seasonal_pool = StatsForecast([ConformalSeasonalPool(panel.sp, n_samples=1000)], freq=1)
    windows = {"df": panel.y, "h": h, "step_size": h}

    def last_window(library: Any, cv: pd.DataFrame, **options: Any) -> Array:
        # A copy, since statsforecast keeps the first conformal options that it is given.
        found = deepcopy(library).cross_validation(n_windows=1, level=[90], **windows, **options)
        found = cv[["unique_id", "ds"]].merge(found, how="left")
        return found.filter(regex="-(lo|hi)-90$").to_numpy()

    for model, library, own, conformal in [
        ("AutoETS", ets, {"level": [90]}, ConformalIntervals),
        ("Ridge", ridge, {}, PredictionIntervals),
    ]:
        cv, backtest = timed(library.cross_validation, n_windows=WINDOWS, **windows, **own)
        on_the_backtest = {
            "pooled split": timed(split_conformal, panel, cv, model, pooled=True),
            "split per series": timed(split_conformal, panel, cv, model, pooled=False),
            "TableCalibrator": timed(ours, panel, cv, model),
        }
        results = {name: (made, backtest + took) for name, (made, took) in on_the_backtest.items()}
        for method in ("conformal_distribution", "conformal_error"):
            intervals = conformal(n_windows=WINDOWS - 1, h=h, method=method)
            results[method] = timed(last_window, library, cv, prediction_intervals=intervals)
        if own:
            own_bounds = cv[[f"{model}-lo-90", f"{model}-hi-90"]].to_numpy()
            results["the model's own"] = own_bounds, backtest / WINDOWS
            results["ConformalSeasonalPool"] = timed(last_window, seasonal_pool, cv)
        last = at_last_cutoff(cv)
        for name, (bounds, seconds) in results.items():
            labels = {"forecasts": model, "method": name, "seconds": seconds}
            yield panel.judge(cv[last], bounds[last]) | labels


def backtests(folder: Path) -> pd.DataFrame:
    """The last cutoff around seasonal naive, after backtests of several sizes."""
    methods: dict[str, Callable[..., Array]] = {
        "pooled split": partial(split_conformal, pooled=True),
        "split per series": partial(split_conformal, pooled=False),
        "TableCalibrator": ours,
        "TableCalibrator, local": partial(ours, pooling="local"),
    }
    rows = []
    for whole in panels(folder):
        panel, cv = naive_backtest(whole, (WINDOWS - 1) * whole.horizon + 1)
        age = cv.cutoff.max() - cv.cutoff
        for backtest, table, names in [
            ("two windows", cv[age % panel.horizon == 0], list(methods)),
            ("every row of those", cv, ["pooled split", "TableCalibrator"]),
            ("none", cv[age == 0], ["TableCalibrator"]),
        ]:
            last = (table.cutoff == table.cutoff.max()).to_numpy()
            for name in names:
                bounds, seconds = timed(methods[name], panel, table, "m")
                labels = {"method": f"{name}; backtest: {backtest}", "seconds": seconds}
                rows.append(panel.judge(table[last], bounds[last]) | labels)
    return _summary(rows)


def long(folder: Path) -> pd.DataFrame:
    """Ten unlike series as one panel, pooled and not."""
    rows, cutoffs = [], np.arange(600, 1750)
    for model in ("last_season", "autoregression"):
        chosen = [p for p in problems(folder) if p.model == model and len(p.y) > 1760]
        y = np.array([p.y[:1760] for p in chosen])
        outcomes, cv = long_tables(y, np.array([p.forecasts[cutoffs, :5] for p in chosen]), cutoffs)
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
        y, cutoffs = rng.normal(size=(count, 200)).cumsum(axis=1), np.arange(87, 172, 28)
        outcomes, cv = long_tables(y, y[:, cutoffs, None].repeat(28, axis=2), cutoffs)
        calibrator = TableCalibrator([0.8, 0.9], sp=7, verbose=False)
        seconds = timed(calibrator.run, outcomes, cv)[1]
        night = cv[cv.cutoff == cutoffs[-1]].assign(cutoff=cutoffs[-1] + 1, ds=lambda t: t.ds + 1)
        nightly = timed(calibrator.run, outcomes[outcomes.ds == cutoffs[-1] + 1], night)[1]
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


if __name__ == "__main__":
    run_parts("panels", __doc__, scale, backtests, long, peers)
