"""What `combine=True` gains and costs."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean

from o2cp_sklearn import TableCalibrator

from .command import run_parts
from .files import read_arrays
from .quantiles import DECILES, HUBS, LEAR, hub_cases, pinball, price_table
from .settled import LEVELS as COVERAGE
from .settled import nights, peak_gib

LEVELS = [0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975]
MODELS, KEYS = ["ets", "theta", "naive", "chronos"], ["unique_id", "cutoff", "ds"]
COST_SERIES, COST_NIGHTS = 1000, 140


def losses(
    y: pd.DataFrame, forecasts: pd.DataFrame, models: list[str], levels: list[float], **options: Any
) -> pd.DataFrame:
    """Each row's pinball loss for each model and for "combined", by its keys."""
    calibrator = TableCalibrator(quantiles=levels, combine=True, verbose=False, **options)
    result = calibrator.run(y[y.ds <= forecasts.cutoff.max()], forecasts).merge(y)
    table = {
        model: pinball(result.y, result[[f"{model}-q-{100 * p:g}" for p in levels]], levels)
        for model in (*models, "combined")
    }
    return pd.DataFrame(table, pd.MultiIndex.from_frame(result[KEYS])).dropna()


def over_single_models(loss: pd.Series) -> dict[str, float]:
    single = loss.drop("combined")
    return {"best": loss["combined"] / single.min(), "median": loss["combined"] / single.median()}


def four_models(folder: Path) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame, int]]:
    stored = read_arrays(folder / "four_models.npz")
    for name in sorted(key.removesuffix("/y") for key in stored if key.endswith("/y")):
        values = pd.DataFrame(stored[f"{name}/y"].astype(float))
        y = values.rename_axis(index="unique_id", columns="ds").stack().dropna().rename("y")
        count, windows, horizon = stored[f"{name}/ets"].shape[:3]
        last = values.shape[1] - horizon - 1
        cutoffs = last - (horizon // 2) * np.arange(windows)[::-1]
        rows = product(range(count), cutoffs, range(1, horizon + 1))
        forecasts = pd.DataFrame([(i, at, at + step) for i, at, step in rows], columns=KEYS)
        for model in MODELS:
            columns = [f"{model}-q-{100 * level:g}" for level in LEVELS]
            forecasts[columns] = stored[f"{name}/{model}"].reshape(-1, len(LEVELS)).astype(float)
        yield name, y.reset_index(), forecasts, int(stored[f"{name}/sp"])


def panels(folder: Path) -> pd.DataFrame:
    """At the last cutoff, with each series divided by its mean seasonal change until then."""
    rows = {}
    for name, y, forecasts, sp in four_models(folder):
        last = forecasts.cutoff.max()
        medians = {f"{model}-q-50": model for model in MODELS}
        forecasts = forecasts.assign(
            **{model: forecasts[column] for column, model in medians.items()}
        )
        loss = losses(y, forecasts, MODELS, LEVELS, sp=sp).xs(last, level="cutoff")
        past = y[y.ds <= last].pivot(index="ds", columns="unique_id", values="y")
        scaled = loss.groupby("unique_id").mean().div(past.diff(sp).abs().mean(), axis=0)
        rows[name] = over_single_models(scaled.mean())
    return _with_summary(rows)


def hubs(folder: Path) -> pd.DataFrame:
    """From the ninth week on, on the rows that all teams have forecast."""
    rows = {}
    for hub in HUBS:
        cases = {f"team{k}": case for k, case in enumerate(hub_cases(folder, [hub]))}
        tables = []
        for team, case in cases.items():
            names = {level: f"{team}-q-{100 * level:g}" for level in LEVELS}
            own = case.forecasts.set_index(KEYS)
            tables.append(own[LEVELS].rename(columns=names).assign(**{team: own[0.5]}))
        forecasts = pd.concat(tables, axis=1).reset_index()
        y = cases["team0"].y
        loss = losses(
            y[y.unique_id.isin(forecasts.unique_id)], forecasts, [*cases], LEVELS, support=(0, None)
        )
        scored = loss.index.get_level_values("cutoff") >= np.unique(forecasts.cutoff)[8]
        rows[hub] = over_single_models(loss[scored].mean())
    return _with_summary(rows)


def prices(folder: Path) -> pd.DataFrame:
    """The CRPS of 2023."""
    table = price_table(folder)
    forecasts = table.assign(cutoff=table.ds - pd.Timedelta(days=1))[[*KEYS, *LEAR]]
    loss = losses(table[["unique_id", "ds", "y"]], forecasts, LEAR, DECILES)
    return (2 * loss[loss.index.get_level_values("ds").year == 2023].mean()).to_frame("CRPS")


def cost(_: Path) -> pd.DataFrame:
    """A night of a job that has stopped growing. Each job has a process of its own."""
    rows = {}
    for models, combine in ((4, False), (5, False), (4, True)):
        with ProcessPoolExecutor(1) as process:
            rows[models, combine] = process.submit(_job, models, combine).result()
    return pd.DataFrame(rows).T.rename_axis(["models", "combine"])


def _job(models: int, combine: bool) -> dict[str, float]:
    calibrator = TableCalibrator(COVERAGE, sp=7, support=(0, None), combine=combine, verbose=False)
    seconds = []
    for y, forecasts in nights(COST_SERIES, COST_NIGHTS):
        forecasts, began = _with_models(forecasts, models), time.process_time()
        calibrator.run(y, forecasts)
        seconds.append(time.process_time() - began)
    return {"seconds a night": float(np.mean(seconds[-COST_NIGHTS // 4 :])), "peak GiB": peak_gib()}


def _with_models(forecasts: pd.DataFrame, count: int) -> pd.DataFrame:
    rng, made = np.random.default_rng(forecasts.ds.iloc[0]), forecasts.pop("m")
    return forecasts.assign(
        **{f"m{k}": made * rng.lognormal(0, 0.1, len(made)) for k in range(count)}
    )


def _with_summary(rows: dict[str, dict[str, float]]) -> pd.DataFrame:
    table = pd.DataFrame(rows).T.add_prefix("over the ")
    return pd.concat([table, table.agg([gmean, "max"])])


if __name__ == "__main__":
    run_parts("combining", __doc__, panels, hubs, prices, cost)
