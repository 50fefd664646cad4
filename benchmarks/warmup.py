"""What a warm-up by replay costs in quality and saves in time: `python -m benchmarks.warmup`."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.stats import gmean
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.theta import ThetaForecaster

from o2cp_sklearn import ConformalMultiStepForecaster, metrics

from .files import DEFAULT_DATA, DataError
from .panels import panels, timed
from .series import COVERAGE, problems

HORIZON = 6


def cases(folder: Path) -> Iterator[tuple[str, Any, pd.DataFrame, int]]:
    """Yield a name, a model, its data, and how many of the last dates follow `fit`."""
    for problem in problems(folder):
        if problem.model == "last_season":
            y, sp = pd.DataFrame({"y": problem.y[400:570]}), min(problem.sp, 24)
            yield "series, ridge", make_reduction(Ridge(), window_length=max(sp, 4)), y, 20
            yield "series, Theta", ThetaForecaster(sp=sp, deseasonalize_model="additive"), y, 20
    for panel in panels(folder):
        if panel.name in ("hospital", "aus_retail", "web_traffic_daily"):
            y = _first(panel.y, 12, 80)
            yield "panel, Theta", ThetaForecaster(sp=panel.sp, deseasonalize_model="additive"), y, 8
            yield (
                "panel, global ridge",
                make_reduction(Ridge(), window_length=12, pooling="global"),
                y,
                8,
            )


def quality(folder: Path) -> pd.DataFrame:
    rows = []
    for name, forecaster, y, later in cases(folder):
        dates = y.index.get_level_values(-1)
        row: dict[str, Any] = {"case": name}
        for every in ("auto", 1):
            model = ConformalMultiStepForecaster(
                forecaster, horizon=HORIZON, coverage=COVERAGE, refit_every=every
            )
            got = model.fit(y[dates <= dates.max() - later]).update_predict_interval(y)
            row[f"score {every}"] = metrics.interval_score(got.y, got.lower, got.upper, COVERAGE)
            row[f"coverage {every}"] = got.covered.mean()
        rows.append(row)
    table = pd.DataFrame(rows).eval("score = `score auto` / `score 1`").groupby("case")
    coverage = table[["coverage auto", "coverage 1"]].mean()
    return table["score"].agg([gmean, "max"]).join(coverage)


def hundred(folder: Path) -> pd.DataFrame:
    """100 monthly series, and one year of 90% intervals."""
    y = _first(next(panel.y for panel in panels(folder) if panel.name == "hospital"), 100, 84)
    dates, rows = y.index.get_level_values(-1), {}
    past, truth = y[dates <= dates.max() - 12], y[dates > dates.max() - 12]
    for name, model in {
        "AutoETS": AutoETS(trend="add", seasonal="add", sp=12),
        "global ridge": make_reduction(Ridge(), window_length=12, pooling="global"),
    }.items():
        wrapper = ConformalMultiStepForecaster(model, horizon=12, verbose=False)
        _, seconds = timed(wrapper.fit, past)
        bounds, more = timed(wrapper.predict_interval, range(1, 13))
        rows[name] = (
            seconds + more,
            metrics.coverage(truth.y, *bounds.loc[truth.index].to_numpy().T),
        )
    return pd.DataFrame(rows, ["seconds", "coverage"]).T


def _first(y: pd.DataFrame, series: int, rows: int) -> pd.DataFrame:
    chosen = y.unique_id.isin(y.unique_id.unique()[:series]) & (y.ds > y.ds.max() - rows)
    return y[chosen].set_index(["unique_id", "ds"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.warmup", description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="see docs/data.md")
    folder = parser.parse_args().data
    warnings.simplefilter("ignore")
    try:
        for part in (hundred, quality):
            print(part(folder).round(3).to_string(), end="\n\n", flush=True)
    except DataError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
