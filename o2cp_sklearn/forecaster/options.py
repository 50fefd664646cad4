"""The estimator's parameters: checked, and turned into the first series of a series."""

import os
from inspect import signature
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_memory
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from ..calibrator import O2CPCalibrator
from ..common.checks import check_integer
from ..engine.loop import Loop
from ..engine.scores import score_named
from ..engine.settings import Settings
from .backtest import Resources
from .data import Data
from .panel import steps_of
from .series import CalibratedSeries, Outcome
from .warmup import check_rows, count_origins, default_horizon, infer_sp
from .wrapped import Wrapped


def check_options(params: dict[str, Any]) -> None:
    """Fail on a bad setting before any forecast is made."""
    forecaster = params["forecaster"]
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            f"forecaster must be an instance of a sktime forecaster, got {forecaster!r}. "
            "For a scikit-learn regressor, use sktime's make_reduction."
        )
    for name in ("horizon", "warmup", "refit_every", "max_train_size"):
        if params[name] is not None:
            check_integer(name, params[name])
    n_jobs = params["n_jobs"]
    if n_jobs is not None and not (pd.api.types.is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")
    if score_named(params["conformity_score"]).scaled and not forecaster.get_tag(
        "capability:pred_int"
    ):
        raise ValueError(
            "conformity_score='scaled' needs a forecaster with intervals of its own, and "
            f"{type(forecaster).__name__} has none. Use 'absolute'."
        )


def resources(params: dict[str, Any]) -> Resources:
    memory = params["memory"]
    memory = check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory)
    return Resources(memory, params["n_jobs"], params["verbose"])


def start_series(
    params: dict[str, Any],
    fh: ForecastingHorizon | None,
    y: pd.DataFrame,
    X: pd.DataFrame | None,
    resources: Resources,
) -> Outcome:
    if len(y) < 3:  # too few even to show a frequency
        counted = fh is not None and fh.to_pandas().dtype.kind == "i" and fh.is_relative
        check_rows(len(y), params["horizon"] or (fh.to_pandas().max() if fh and counted else 1))
    data, forecaster = Data.start(y, X), params["forecaster"]
    steps = None if fh is None else steps_of(fh, data.cutoff)
    horizon = params["horizon"] or int(
        default_horizon(len(data.y)) if steps is None else steps.max()
    )
    origins = count_origins(len(data.y), horizon, params["warmup"])

    shared = {name: params[name] for name in signature(O2CPCalibrator).parameters}
    sp = infer_sp(forecaster, data.y.index) if params["sp"] is None else params["sp"]
    shared.update(horizon=horizon, sp=sp)
    settings = Settings(shared)
    wrapped = Wrapped(forecaster.clone(), horizon, params["max_train_size"], settings.score.scaled)
    series = CalibratedSeries(wrapped, params["refit_every"], data, Loop(settings, y.shape[1]))
    if steps is not None:
        series.check_steps(steps)
    return series.warm_up(origins, resources)
