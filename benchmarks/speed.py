"""Speed, as ratios of times taken within one run: `python -m benchmarks.speed`."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sktime.datasets import load_airline
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.structural import UnobservedComponents
from sktime.forecasting.theta import ThetaForecaster
from sktime.split import ExpandingWindowSplitter

from o2cp_sklearn import ConformalMultiStepForecaster, O2CPCalibrator, TableCalibrator
from o2cp_sklearn.metrics import IntervalScore

from .panels import long_tables
from .series import Problem, last_season, rolling_split

H = SP = 24
FH = np.arange(1, H + 1)
Lines = Iterator[tuple[str, str]]
FIRST_USE = """
import time, numpy as np, o2cp_sklearn
began, y = time.process_time(), np.sin(np.arange(100.0))
o2cp_sklearn.O2CPCalibrator(2).run(y, np.c_[y, y])
print(time.process_time() - began)
"""


def hourly(n: int, seed: int = 0) -> pd.Series:
    noise = np.random.default_rng(seed).normal(size=(2, n))
    values = 5 * np.sin(2 * np.pi * np.arange(n) / SP) + noise[0] + 0.1 * noise[1].cumsum()
    return pd.Series(100 + values, pd.date_range("2000", periods=n, freq="h"))


def seconds(*calls: Callable[[], Any], repeats: int = 5, clock: Any = time.process_time) -> Any:
    """The median time of each call. They take turns, so that they share the machine's moods."""
    times = np.empty((repeats, len(calls)))
    for repeat, index in np.ndindex(times.shape):
        began = clock()
        calls[index]()
        times[repeat, index] = clock() - began
    return np.median(times, axis=0)


def peak_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def warmed(n: int, horizon: int = H, **options: Any) -> O2CPCalibrator:
    options.setdefault("coverage", 0.9)
    calibrator = O2CPCalibrator(horizon, sp=SP, verbose=False, **options)
    y = hourly(n).to_numpy()
    calibrator.run(y, last_season(y, SP, horizon))
    return calibrator


def go_on(calibrator: O2CPCalibrator) -> None:
    y = hourly(500, seed=1).to_numpy()
    for value, forecast in zip(y, last_season(y, SP, calibrator.horizon), strict=True):
        calibrator.step(value, forecast)


def core() -> Lines:
    y = hourly(4000).to_numpy()
    for horizon in (H, 12, 6, 3):
        problem = Problem("", "", SP, y, last_season(y, SP, horizon + 1))
        times = seconds(partial(rolling_split, problem), partial(warmed, 4000, horizon), repeats=9)
        split, one = 1e6 * times / [len(problem.scored), 4000] / horizon
        yield f"H = {horizon} / rolling split", f"{one / split:.2f} ({one:.1f} / {split:.1f} us)"
    twelve, one = seconds(partial(warmed, 4000, coverage=None), partial(warmed, 4000))
    yield "twelve levels / one", f"{twelve / one:.2f}"


def table(
    series: int, rows: int, horizon: int, pooling: str, skipped: float = 0.5
) -> TableCalibrator:
    """Calibrate last-value forecasts of random walks, from each row after a `skipped` share."""
    y = np.random.default_rng(0).normal(size=(series, rows + horizon)).cumsum(axis=1)
    cutoffs = np.arange(int(skipped * rows), rows)
    outcomes, forecasts = long_tables(y, y[:, cutoffs, None].repeat(horizon, axis=2), cutoffs)
    calibrator = TableCalibrator(coverage=0.9, pooling=pooling, verbose=False)
    calibrator.run(outcomes[outcomes.ds < rows], forecasts)
    return calibrator


def saved() -> Lines:
    for pooling, series in (("local", 5), ("global", 1000)):
        size = len(pickle.dumps(table(series, 100, 7, pooling, skipped=0))) / series / 1024
        yield f"KiB per series, {series} with pooling={pooling!r}", f"{size:.0f}"


def tenfold() -> Lines:
    sizes = {"series": 100, "rows": 60, "horizon": 6}
    for pooling in ("local", "global"):
        small = partial(table, pooling=pooling, **sizes)
        small()  # compiles
        for name, size in sizes.items():
            large = partial(small, **{name: 10 * size})
            after, before = seconds(large, small, repeats=3)
            memory = peak_bytes(large) / peak_bytes(small)
            figures = f"time {after / before:.1f} ({after:.1f} s), peak memory {memory:.1f}"
            yield f"{pooling}, ten times the {name}", figures


def estimator() -> Lines:
    y, naive = hourly(1100), NaiveForecaster(sp=SP)
    model = ConformalMultiStepForecaster(naive, refit_every=1, verbose=False)

    def bare(cutoffs: range) -> None:
        for t in cutoffs:
            naive.clone().fit(y[: t + 1], fh=FH).predict()

    def live() -> None:
        copy = deepcopy(model)
        for t in range(1000, 1100):
            copy.update(y[t : t + 1]).predict_interval()

    fit, backtest = seconds(
        lambda: model.fit(y[:1000], fh=FH), partial(bare, range(499, 1000)), repeats=3
    )
    yield "fit / bare backtest", f"{fit / backtest:.2f} ({fit:.1f} / {backtest:.1f} s)"
    ours, theirs = 10 * seconds(live, partial(bare, range(1000, 1100)))
    yield (
        "update and predict_interval / bare",
        f"{ours / theirs:.2f} ({ours:.1f} / {theirs:.1f} ms)",
    )


def with_weather(n: int) -> tuple[pd.Series, pd.DataFrame]:
    y = hourly(n)
    X = pd.DataFrame({"cold": np.random.default_rng(1).normal(size=n)}, y.index)
    return y + 3 * X["cold"], X.assign(day=(y.index.hour > 6) * 1.0)


def monthly_panel(count: int) -> pd.DataFrame:
    months = pd.period_range("2020", periods=60, freq="M")
    parts = {i: hourly(60, seed=i).set_axis(months) for i in range(count)}
    return pd.concat(parts).to_frame("y").rename_axis(["series", "month"])


def over_bare(cases: dict[str, tuple[Any, Any, Any, int]], **options: Any) -> Lines:
    """Each case is a model, y, X for y and the horizon after it, and that horizon."""

    def run(wrapped: bool, model: Any, y: Any, X: Any, horizon: int) -> None:
        past, future = (None, None) if X is None else (X[: len(y)], X[len(y) :])
        if wrapped:
            model = ConformalMultiStepForecaster(model, verbose=False, **options)
            model.fit(y, past, FH[:horizon]).predict_interval(X=future)
        else:
            model.clone().fit(y, past, FH[:horizon]).predict(X=future)

    for name, case in cases.items():
        once = seconds(partial(run, True, *case), repeats=1)[0]  # which compiles
        calls = partial(run, True, *case), partial(run, False, *case)
        ours, theirs = seconds(*calls, repeats=9 if once < 1 else 3)
        yield f"{name} / bare", f"{ours / theirs:.1f} ({ours:.3f} / {theirs:.3f} s)"


RIDGE, (LOAD, WEATHER) = make_reduction(Ridge(), window_length=48), with_weather(1000 + H)
WITH_X = {
    "ridge on 48 lags, with X": (RIDGE, LOAD[:-H], WEATHER, H),
    "YfromX": (YfromX(Ridge()), LOAD[:-H], WEATHER, H),
    "SARIMAX with X": (SARIMAX((2, 0, 1)), LOAD[:-H], WEATHER, H),
}


def warm_up() -> Lines:
    airline, long, panel = load_airline(), hourly(1000), monthly_panel(100)
    pooled = make_reduction(Ridge(), window_length=12, pooling="global")
    cases = {
        "AutoETS": (AutoETS(trend="add", seasonal="mul", sp=12), airline, None, 12),
        "SARIMAX": (SARIMAX((1, 1, 0), (0, 1, 1, 12)), airline, None, 12),
        "UnobservedComponents": (UnobservedComponents("lltrend", seasonal=12), airline, None, 12),
        "seasonal naive": (NaiveForecaster(sp=SP), long, None, H),
        "ridge on 48 lags": (RIDGE, long, None, H),
        "Theta, 100 series": (ThetaForecaster(sp=12), panel, None, 6),
        "global ridge, 100 series": (pooled, panel, None, 6),
    }
    yield from over_bare(WITH_X | cases)


def no_warm_up() -> Lines:
    ets = AutoETS(trend="add", seasonal="mul", sp=12), load_airline(), None, 12
    yield from over_bare(WITH_X | {"AutoETS": ets}, warmup=0)


def chronos() -> Lines:
    from sktime.forecasting.chronos import ChronosForecaster

    model = ChronosForecaster("amazon/chronos-bolt-tiny")
    yield from over_bare({"Chronos-Bolt": (model, load_airline(), None, 12)})


def day_ahead() -> Lines:
    y, X = with_weather(1000 + 21 * H)

    def ours(model: Any) -> None:
        for t in range(1000, len(y) - H, H):
            model.update(y[t : t + H], X[t : t + H]).predict_interval(X=X[t + H : t + 2 * H])

    def bare(model: Any) -> None:
        for t in range(1000 + H, len(y), H):
            model.clone().fit(y[:t], X[:t], FH).predict(X=X[t : t + H])

    for name, (forecaster, *_) in WITH_X.items():
        model = ConformalMultiStepForecaster(forecaster, stride=H, verbose=False)
        ours(deepcopy(model.fit(y[:1000], X[:1000], FH)))  # compiles
        day, refit = 50 * seconds(partial(ours, model), partial(bare, forecaster), repeats=1)
        yield f"a day, {name} / bare", f"{day / refit:.1f} ({day:.0f} / {refit:.0f} ms)"


def growth() -> Lines:
    small = warmed(3000)
    larger: dict[str, O2CPCalibrator] = {
        "100,000 observations / 3,000": warmed(100_000),
        "horizon 240 / 24": warmed(3000, horizon=10 * H),
        "window 20,000 / 2,000": warmed(21_000, window=20_000),
    }
    for name, large in larger.items():
        after, before = seconds(partial(go_on, large), partial(go_on, small))
        size, base = (len(pickle.dumps(each)) / 1e6 for each in (large, small))
        yield name, f"step {after / before:.2f}, saved state {size / base:.2f} ({size:.1f} MB)"


def panels() -> Lines:
    def live(count: int, **config: Any) -> None:
        parts = {i: hourly(100, seed=i) for i in range(count)}
        old, new = (
            pd.concat({i: y[rows] for i, y in parts.items()}).to_frame()
            for rows in (slice(95), slice(95, None))
        )
        model = ConformalMultiStepForecaster(NaiveForecaster(), verbose=False)
        model.set_config(**config)
        model.fit(old, fh=FH).update(new).predict_interval()

    few, many = partial(live, 20), partial(live, 200)
    times = seconds(few, many, repeats=1)
    memory = peak_bytes(partial(live, 50)) / peak_bytes(partial(live, 5))
    yield "ten times the series", f"time {times[1] / times[0]:.1f}, peak memory {memory:.1f}"
    config = {"backend:parallel": "loky", "backend:parallel:params": {"n_jobs": 2}}
    live(4, **config)  # starts the workers
    one, two = seconds(many, partial(many, **config), repeats=1, clock=time.perf_counter)
    yield "200 series, two workers / one", f"{two / one:.2f} ({two:.0f} / {one:.0f} s of wall time)"


def cached_search() -> Lines:
    def search(memory: str | None) -> None:
        ForecastingGridSearchCV(
            ConformalMultiStepForecaster(
                AutoETS(trend="add"), refit_every=1, memory=memory, verbose=False
            ),
            ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=120, step_length=15),
            {
                "method": ["aci", "dtaci", "cpid"],
                "objective__penalty": [0, 0.001, 0.01, 0.1],
                "recenter": [False, True],
            },
            scoring=IntervalScore(),
            error_score="raise",
            backend=None,
        ).fit(hourly(140), fh=[1, 2, 3])

    with tempfile.TemporaryDirectory() as folder:
        cached, plain = seconds(partial(search, folder), partial(search, None), repeats=1)
    yield (
        "24 settings around ETS, cached / not",
        f"{cached / plain:.2f} ({cached:.0f} / {plain:.0f} s)",
    )


def first_use() -> Lines:
    with tempfile.TemporaryDirectory() as folder:
        command, env = [sys.executable, "-c", FIRST_USE], os.environ | {"NUMBA_CACHE_DIR": folder}
        cold, warm = (float(subprocess.check_output(command, env=env)) for _ in range(2))
    yield "first use: compiling, then from the cache", f"{cold:.1f} s, {warm:.1f} s"


def main() -> None:
    warnings.simplefilter("ignore")
    warmed(200, recenter=True)  # compiles
    usual = (
        core,
        saved,
        tenfold,
        estimator,
        warm_up,
        no_warm_up,
        day_ahead,
        growth,
        first_use,
        cached_search,
        panels,
    )
    parts = {part.__name__: part for part in (*usual, chronos)}
    for name in sys.argv[1:] or [part.__name__ for part in usual]:
        if name not in parts:
            sys.exit(f"Unknown part {name!r}; the parts are {', '.join(parts)}.")
        for label, figure in parts[name]():
            print(f"{label:<44}{figure}", flush=True)


if __name__ == "__main__":
    main()
