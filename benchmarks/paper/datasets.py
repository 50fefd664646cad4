"""The five data sets, each with its forecasts."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.linear_model import Ridge
from sklearn.neighbors import NearestNeighbors
from sktime.forecasting.compose import make_reduction

from o2cp_sklearn import ConformalMultiStepForecaster
from o2cp_sklearn._arrays import Array

from ..files import DataError, read
from .task import Case, Sequence, Task

REGRET_WINDOW = 15
ELEC_START = 24384
Item = TypeVar("Item")


class Analogues:
    """Samples of a track's future: what followed the most similar stretches of earlier tracks."""

    def __init__(self, tracks: list[Array], seen: int, horizon: int, k: int, turn: bool) -> None:
        self.seen, self.turn = seen, turn
        length = seen + horizon
        stretches = [sliding_window_view(_complex(t), length) for t in tracks if len(t) >= length]
        local, _ = self._local(np.concatenate(stretches))
        local = local[np.isfinite(local).all(axis=1)]
        self.search = NearestNeighbors(n_neighbors=k).fit(local[:, :seen].copy().view(float))
        self.futures = local[:, seen:]

    def sample(self, track: Array) -> Array:
        """Return (T - seen + 1, k, H, 2), from each origin that has `seen` points behind it."""
        pasts = sliding_window_view(_complex(track), self.seen)
        local, heading = self._local(pasts)
        nearest = self.search.kneighbors(local.view(float), return_distance=False)
        paths = pasts[:, -1, None, None] + heading[..., None] * self.futures[nearest]
        return np.stack([paths.real, paths.imag], axis=-1)

    def _local(self, stretches: Array) -> tuple[Array, Array]:
        """Move each origin to 0 and, if `turn`, point its path along the first axis."""
        moved = stretches - stretches[:, self.seen - 1, None]
        heading = np.exp(1j * self.turn * np.angle(-moved[:, :1]))
        return moved / heading, heading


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
        logs = _forecasts(np.log1p(y), lags=4, horizon=4, first=30, refit_every=1)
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
    forecasts = _forecasts(y, lags=48, horizon=horizon, first=first, refit_every=500)
    warmup, test = Sequence(y[first:, None], forecasts).split(min(3000, len(forecasts) // 2))
    return Task(name, [Case([warmup], [test], continues=True)], sp, min(500, len(test.y) // 2))


def _forecasts(y: Array, lags: int, horizon: int, first: int, refit_every: int) -> Array:
    """A ridge autoregression's forecasts (T - first, H, 1), by the estimator's own walk."""
    if first < lags + horizon or len(y) < first + 4 * (REGRET_WINDOW + horizon):
        raise DataError(f"A series of {len(y)} rows is too short for the experiment.")
    # Repeating the last value lets the last origins' forecasts come due; no origin sees them.
    filled = pd.Series(np.r_[y, np.full(horizon, np.nan)]).ffill().fillna(0)
    model = ConformalMultiStepForecaster(
        make_reduction(Ridge(alpha=0.01), window_length=lags, strategy="multioutput"),
        objective=None,
        coverage=0.9,
        horizon=horizon,
        warmup=horizon,
        refit_every=refit_every,
        max_train_size=3000,
        verbose=False,
    )
    table = model.fit(filled[: first + 1]).update_predict_interval(filled[first + 1 :])
    wide = table.pivot(index="cutoff", columns="step", values="forecast")
    return wide.loc[first : len(y) - 1].to_numpy()[..., None]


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


def _complex(track: Array) -> Array:
    return track[:, 0] + 1j * track[:, 1]


def _covariance(samples: Array) -> Array:
    spread = samples - samples.mean(axis=1, keepdims=True)
    return np.einsum("tkhi,tkhj->thij", spread, spread) / (samples.shape[1] - 1)
