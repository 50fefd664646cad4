"""The five data sets, each with its forecasts."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from o2cp_sklearn.common.arrays import Array

from ..files import DataError, read
from .forecasters import Analogues, forecast_in_blocks, walk_the_estimator
from .task import REGRET_WINDOW, Case, Sequence, Task

ELEC_START = 24384
Item = TypeVar("Item")


def lane(folder: Path, quick: bool) -> Task:
    numbers, labels = ["step", "x_m", "y_m", "moving"], ["scene", "track_id"]
    table = read(folder / "lane_argoverse2.csv.gz", "Argoverse 2 (Argo AI)", numbers, labels)
    scenes = [
        [(name, rows[["x_m", "y_m"]].to_numpy()) for _, rows in scene.groupby("track_id")]
        for name, scene in table[table["moving"] == 1].sort_values("step").groupby("scene")
    ]
    # The tracks of a scene are simultaneous, so the split is between scenes.
    fitting, warmup, tests = (
        [t for scene in part for t in scene] for part in _fifths(scenes, 2, 3)
    )
    model = Analogues([track for _, track in fitting], seen=10, horizon=5, k=9, turn=True)

    def sequence(vehicle: tuple[str, Array]) -> Sequence:
        scene, track = vehicle
        track = track - track[0]
        samples = model.sample(track)
        return Sequence(track[9:], samples.mean(axis=1), _covariance(samples), (scene, scene))

    return _tracks("lane", list(map(sequence, warmup)), list(map(sequence, tests)), quick and 4)


def cyclone(folder: Path, quick: bool) -> Task:
    source, position = "NOAA's National Hurricane Center", ["forecast_lon", "forecast_lat"]
    best = read(
        folder / "cyclone_best_track.csv.gz", source, ["lon", "lat"], ["storm_id"], ["time"]
    )
    official = read(
        folder / "cyclone_official_forecasts.csv.gz",
        source,
        ["lead_hours", *position],
        ["storm_id"],
        ["origin_time"],
    ).set_index(["storm_id", "origin_time", "lead_hours"])[position]
    storms = [
        (name, rows.set_index("time")[["lon", "lat"]])
        for name, rows in best.sort_values("time", kind="stable").groupby("storm_id", sort=False)
        if len(rows) >= 4 and rows.notna().all(axis=None)
    ]
    fitting, warmup, tests = _fifths(storms, 2, 4)
    model = Analogues([rows.to_numpy() for _, rows in fitting], seen=4, horizon=8, k=5, turn=False)

    def sequence(storm: tuple[str, pd.DataFrame]) -> Sequence:
        name, rows = storm
        samples, y = model.sample(rows.to_numpy()), rows.to_numpy()[3:]
        wanted = pd.MultiIndex.from_product([[name], rows.index[3:], [12.0, 24.0, 36.0, 48.0]])
        leads = official.reindex(wanted).to_numpy().reshape(len(y), 4, 2)
        # Official leads are 12 hours apart; the steps between them lie halfway.
        forecasts = leads.repeat(2, axis=1)
        forecasts[:, ::2] = (np.concatenate([y[:, None], leads[:, :-1]], axis=1) + leads) / 2
        forecasts = np.where(np.isnan(forecasts), samples.mean(axis=1), forecasts)
        return Sequence(y, forecasts, _covariance(samples), (rows.index[0], rows.index[-1]))

    if quick:
        warmup, tests = warmup[-30:], tests[:30]
    return _tracks("cyclone", list(map(sequence, warmup)), list(map(sequence, tests)), quick and 6)


def hosp(folder: Path, quick: bool) -> Task:
    series, cases = flu_series(folder), []
    for y in [y[:130] for y in series[:2]] if quick else series:
        logs = walk_the_estimator(np.log1p(y), lags=4, horizon=4, first=30)
        warmup, test = Sequence(y[30:, None], np.expm1(logs)).split(len(logs) // 2)
        cases.append(Case([warmup], [test], continues=True))
    return Task("hosp", cases, sp=52)


def weather(folder: Path, quick: bool) -> Task:
    return _long_series("weather", weather_series(folder), horizon=10, sp=144, quick=quick)


def elec(folder: Path, quick: bool) -> Task:
    return _long_series("elec", elec_series(folder), horizon=12, sp=48, quick=quick)


def flu_series(folder: Path) -> list[Array]:
    """Each location but the national total, which would outweigh the rest."""
    path, source = folder / "flu_admissions.csv.gz", "the CDC's FluSight forecast hub"
    table = read(path, source, ["admissions"], ["location"], ["date"]).sort_values("date")
    locations = table[table["location"] != "US"].groupby("location")
    return [rows["admissions"].to_numpy() for _, rows in locations]


def weather_series(folder: Path) -> Array:
    path, source = folder / "weather_jena.csv.gz", "the Max Planck Institute's station in Jena"
    return read(path, source, ["co2_ppm"], times=["time"]).sort_values("time")["co2_ppm"].to_numpy()


def elec_series(folder: Path) -> Array:
    table = read(folder / "elec2.csv.gz", "the ELEC2 data set (M. Harries)", ["step", "transfer"])
    return table[table["step"] >= ELEC_START].sort_values("step")["transfer"].to_numpy()


DATASETS: dict[str, Callable[[Path, bool], Task]] = {
    load.__name__: load for load in (lane, cyclone, hosp, weather, elec)
}


def _long_series(name: str, y: Array, horizon: int, sp: int, quick: bool) -> Task:
    y = y[:500] if quick else y
    first = min(1000, len(y) // 3)
    forecasts = forecast_in_blocks(y, lags=48, horizon=horizon, first=first, refit_every=500)
    warmup, test = Sequence(y[first:, None], forecasts).split(min(3000, len(forecasts) // 2))
    return Task(name, [Case([warmup], [test], continues=True)], sp, min(500, len(test.y) // 2))


def _tracks(name: str, warmup: list[Sequence], tests: list[Sequence], most: int) -> Task:
    """Keep the tracks long enough to measure regret on, and the tests that follow the warm-up."""
    warmup, tests = (
        [track for track in part if len(track.y) >= REGRET_WINDOW + track.forecasts.shape[1]]
        for part in (warmup, tests)
    )
    tests = [test for test in tests if all(track.span[1] < test.span[0] for track in warmup)]
    if min(len(warmup), len(tests)) < 2:
        raise DataError(f"{name} has too few long tracks: {len(warmup)} and {len(tests)}.")
    return Task(name, [Case(warmup[-most:], tests[: most or None], continues=False)])


def _fifths(items: list[Item], one: int, other: int) -> list[list[Item]]:
    first, second = len(items) * one // 5, len(items) * other // 5
    if not 0 < first < second:
        raise DataError(f"Five or more scenes or storms are needed, got {len(items)}.")
    return [items[:first], items[first:second], items[second:]]


def _covariance(samples: Array) -> Array:
    spread = samples - samples.mean(axis=1, keepdims=True)
    return np.einsum("tkhi,tkhj->thij", spread, spread) / (samples.shape[1] - 1)
