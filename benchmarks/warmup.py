"""What the estimator's schedule costs in quality: `python -m benchmarks.warmup`."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.stats import gmean
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.structural import UnobservedComponents
from sktime.forecasting.theta import ThetaForecaster

from o2cp_sklearn import ConformalMultiStepForecaster, metrics

from .files import DEFAULT_DATA, DataError
from .panels import panels
from .series import COVERAGE, problems

HORIZON = 6


def cases(folder: Path) -> Iterator[tuple[str, Any, pd.DataFrame, int]]:
    """Yield a name, a model, its data, and how many of the last dates follow `fit`."""
    for problem in problems(folder):
        if problem.model == "last_season":
            y, sp = pd.DataFrame({"y": problem.y[400:570]}), min(problem.sp, 24)
            yield "series, ridge", make_reduction(Ridge(), window_length=max(sp, 4)), y, 20
            yield "series, Theta", ThetaForecaster(sp=sp, deseasonalize_model="additive"), y, 20
            yield "series, not replayed", UnobservedComponents("llevel"), y, 20
            long = pd.DataFrame({"y": problem.y[:1620]})
            yield "long series, seasonal naive", NaiveForecaster(sp=sp), long, 20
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


def first_cutoffs(folder: Path, **options: Any) -> pd.DataFrame:
    """The score and coverage of each case's first intervals after `fit`."""
    rows = []
    for name, forecaster, y, later in cases(folder):
        dates, horizon = y.index.get_level_values(-1), 24 if "long" in name else HORIZON
        model = ConformalMultiStepForecaster(
            forecaster, horizon=horizon, coverage=COVERAGE, **options
        )
        got = model.fit(y[dates <= dates.max() - later]).update_predict_interval(y)
        score = metrics.interval_score(got.y, got.lower, got.upper, COVERAGE)
        rows.append((name, score, got.covered.mean()))
    return pd.DataFrame(rows, columns=["case", "score", "coverage"])


def quality(folder: Path) -> pd.DataFrame:
    """Scores are over those of the full warm-up."""
    runs = {str(warmup): first_cutoffs(folder, warmup=warmup) for warmup in ("full", None, 0)}
    table = pd.concat(
        {name: run.assign(score=run.score / runs["full"].score) for name, run in runs.items()},
        names=["warmup"],
    )
    groups = table.groupby(["case", "warmup"])
    return groups.agg(score=("score", gmean), worst=("score", "max"), coverage=("coverage", "mean"))


def by_hour(folder: Path) -> pd.DataFrame:
    """One forecast a day. An hour varies if it differs from the day before on most days."""
    rows = {}
    for problem in problems(folder):
        if problem.model == "last_season" and problem.sp % 24 == 0:
            y = pd.Series(problem.y, pd.date_range("2024", periods=len(problem.y), freq="h"))
            for name, forecaster in {
                "seasonal naive": NaiveForecaster(sp=24),
                "ridge": make_reduction(Ridge(), window_length=48),
            }.items():
                model = ConformalMultiStepForecaster(forecaster, horizon=24, stride=24)
                got = model.fit(y[: 42 * 24]).update_predict_interval(y[42 * 24 :])
                varies = (y.diff(24).abs() > 0).groupby(y.index.hour).mean() > 0.5
                hours = got.groupby(got.time.dt.hour).covered.mean()[varies]
                rows[problem.name, name] = len(got) // 24, got.covered.mean(), hours.min()
    return pd.DataFrame(rows, ["days", "coverage", "lowest hour"]).T


def _first(y: pd.DataFrame, series: int, rows: int) -> pd.DataFrame:
    chosen = y.unique_id.isin(y.unique_id.unique()[:series]) & (y.ds > y.ds.max() - rows)
    return y[chosen].set_index(["unique_id", "ds"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.warmup", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=DEFAULT_DATA, help="see docs/benchmarks/data.md"
    )
    folder = parser.parse_args().data
    warnings.simplefilter("ignore")
    try:
        for part in (by_hour, quality):
            print(part(folder).round(3).to_string(), end="\n\n", flush=True)
    except DataError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
