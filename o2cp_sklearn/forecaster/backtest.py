"""Forecasts from a run of origins, each made from the rows up to it and no later ones."""

from collections.abc import Iterator
from itertools import chain, pairwise, starmap
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import sktime
from sktime.forecasting.base import BaseForecaster

from ..common.arrays import Array
from ..common.progress import progress
from ..engine.saving import FORMAT_VERSION
from .data import Data
from .notices import quietly, repeat
from .wrapped import Wrapped

ORIGINS_PER_TASK = 8


class Forecast(NamedTuple):
    """What one origin yields. The arrays are NaN if it failed or was skipped."""

    blind: Array  # (H, d) made without X from after the origin
    realised: Array  # (H, d) made with the X known by now
    scale: Array  # (H,)
    model: BaseForecaster | None  # kept only while it may be needed again
    failure: str | None

    @classmethod
    def missing(cls, horizon: int, dimensions: int) -> "Forecast":
        nothing = np.full((horizon, dimensions), np.nan)
        return cls(nothing, nothing, nothing[:, 0].copy(), None, None)


class Job(NamedTuple):
    """The origins to forecast from, as rows of `data`."""

    wrapped: Wrapped
    data: Data
    origins: Array
    refit: Array  # per origin: fit a clone, or else advance the previous origin's model
    tolerant: bool  # whether origins other than the last may fail


class Resources(NamedTuple):
    """How to get the work done. None of it changes a result."""

    memory: joblib.Memory
    n_jobs: int | None
    verbose: bool | None


def backtest(job: Job, model: BaseForecaster | None, resources: Resources) -> list[Forecast]:
    """Forecast from each origin. `model` is that of the row before the first."""
    # A single row is live use, which never repeats. A given model is not part of the key.
    if resources.memory.location is None or len(job.origins) == 1 or not job.refit[0]:
        return _compute(job, model, resources)
    cached = resources.memory.cache(_pickled, ignore=["job", "resources"])
    return repeat(*cloudpickle.loads(cached(_key(job), job, resources)))


def _pickled(key: str, job: Job, resources: Resources) -> bytes:
    return cloudpickle.dumps(quietly(_compute, job, None, resources))


def _key(job: Job) -> str:
    # cloudpickle takes in the code of a notebook's functions, where pickle takes only the name.
    model = cloudpickle.dumps(job.wrapped.forecaster.clone())
    frames = [
        (pd.util.hash_pandas_object(frame).to_numpy(), frame.dtypes.map(repr).to_dict())
        for frame in job.data
        if frame is not None
    ]
    calendar = repr(job.data.cutoff), getattr(job.data.cutoff, "freq", None)
    versions = sktime.__version__, FORMAT_VERSION, Forecast._fields
    return joblib.hash((model, job.wrapped[1:], frames, calendar, job[2:], versions))


def _compute(job: Job, model: BaseForecaster | None, resources: Resources) -> list[Forecast]:
    count = len(job.origins)
    forecasts = _walk(job, model, 0, count)
    if count > ORIGINS_PER_TASK and joblib.effective_n_jobs(resources.n_jobs) > 1:
        # A task starts only at a refit, so the results do not depend on the split.
        refits = np.flatnonzero(job.refit)
        _, firsts = np.unique(refits // ORIGINS_PER_TASK, return_index=True)
        edges = sorted({0, *refits[firsts], count})
        tasks = (
            joblib.delayed(quietly)(_task, job, model if first == 0 else None, first, stop)
            for first, stop in pairwise(edges)
        )
        parallel = joblib.Parallel(resources.n_jobs, return_as="generator", max_nbytes=None)
        forecasts = chain.from_iterable(starmap(repeat, parallel(tasks)))
    return list(progress(forecasts, count, "Forecasting", resources.verbose))


def _task(*arguments: Any) -> list[Forecast]:
    return list(_walk(*arguments))


def _walk(job: Job, model: BaseForecaster | None, first: int, stop: int) -> Iterator[Forecast]:
    wrapped, data = job.wrapped, job.data
    horizon, last = wrapped.horizon, len(data.y) - 1
    for origin, refit in zip(job.origins[first:stop].tolist(), job.refit[first:stop], strict=True):
        failure = None
        try:
            if refit or model is None:
                model = wrapped.fit(data, origin)
            else:
                model = wrapped.advance(model, data, origin)
            X = data.future_X(origin, horizon, peek=False)
            blind = realised = wrapped.predict(model, X)
            scale = wrapped.spread(model, X)
            if X is not None and origin < last:
                realised = wrapped.predict(model, data.future_X(origin, horizon, peek=True))
        except Exception as error:
            if origin == last or not job.tolerant:
                error.add_note(
                    f"The wrapped forecaster raised this on the rows up to "
                    f"{data.y.index[origin]} ({origin + 1} of them), with horizon={horizon}."
                )
                raise
            model, failure = None, f"{type(error).__name__}: {error}"
            blind, realised, scale, *_ = Forecast.missing(horizon, data.y.shape[1])
        needed = origin == last or (data.X is not None and origin > last - horizon)
        yield Forecast(blind, realised, scale, model if needed else None, failure)
