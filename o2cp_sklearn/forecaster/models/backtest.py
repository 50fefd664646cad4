"""Forecasts from a run of origins, each made from the rows up to it and no later ones."""

from collections.abc import Iterator
from itertools import chain, pairwise, starmap
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import sklearn
import sktime

from ...common.arrays import Array
from ...common.notices import quietly, repeat
from ...common.progress import progress
from ...engine.saving import FORMAT_VERSION
from . import between_refits
from .data import Data
from .wrapped import Forecasts, Held, Wrapped

ORIGINS_PER_TASK = 8


class Forecast(NamedTuple):
    """What one origin yields, by series. All is empty if it failed."""

    blind: Forecasts  # made without X from after the origin
    realised: Forecasts  # made with the X known by now
    spread: Forecasts
    held: Held | None = None  # kept only while it may be needed again
    failure: str | None = None


class Job(NamedTuple):
    """The origins to forecast from, as ascending positions."""

    wrapped: Wrapped
    data: Data
    origins: Array
    refit: Array  # per origin: fit a clone, or else move the previous one on
    own_update: bool  # how to move on where a replay cannot: by the model's update, or by a refit
    may_fail: Array  # per origin


class Resources(NamedTuple):
    """How to get the work done. None of it changes a result."""

    memory: joblib.Memory
    n_jobs: int | None
    verbose: bool | None


def backtest(job: Job, held: Held | None, resources: Resources) -> list[Forecast]:
    """Forecast from each origin. `held` is the model from before the first."""
    # A single row is live use, which never repeats. A given model is not part of the key.
    if resources.memory.location is None or len(job.origins) == 1 or not job.refit[0]:
        return _compute(job, held, resources)
    cached = resources.memory.cache(_pickled, ignore=["job", "resources"])
    return repeat(*cloudpickle.loads(cached(_key(job), job, resources)))


def _pickled(key: str, job: Job, resources: Resources) -> bytes:
    return cloudpickle.dumps(quietly(_compute, job, None, resources))


def _key(job: Job) -> str:
    # cloudpickle takes in the code of a notebook's functions, where pickle takes only the name.
    model = cloudpickle.dumps(job.wrapped.forecaster.clone())
    data = job.data.export()
    for rows in data["series"].values():
        if (X := rows["X"]) is not None:
            kinds = [(str(dtype), list(getattr(dtype, "categories", ()))) for dtype in X.dtypes]
            rows["X"] = pd.util.hash_pandas_object(X).to_numpy(), kinds
    data["calendar"] = repr(data["calendar"]), getattr(job.data.calendar.freq, "holidays", None)
    versions = sktime.__version__, sklearn.__version__, pd.__version__, FORMAT_VERSION
    return joblib.hash((model, job.wrapped[1:], data, job[2:], versions, sklearn.get_config()))


def _compute(job: Job, held: Held | None, resources: Resources) -> list[Forecast]:
    count = len(job.origins)
    forecasts = _walk(job, held, 0, count)
    if count > ORIGINS_PER_TASK and joblib.effective_n_jobs(resources.n_jobs) > 1:
        # A task starts only at a refit, so the results do not depend on the split.
        refits = np.flatnonzero(job.refit)
        _, firsts = np.unique(refits // ORIGINS_PER_TASK, return_index=True)
        edges = sorted({0, *refits[firsts], count})
        tasks = (
            joblib.delayed(quietly)(_task, job, held if first == 0 else None, first, stop)
            for first, stop in pairwise(edges)
        )
        parallel = joblib.Parallel(resources.n_jobs, return_as="generator", max_nbytes=None)
        forecasts = chain.from_iterable(starmap(repeat, parallel(tasks)))
    return list(progress(forecasts, count, "Forecasting", resources.verbose))


def _task(*arguments: Any) -> list[Forecast]:
    return list(_walk(*arguments))


def _walk(job: Job, held: Held | None, first: int, stop: int) -> Iterator[Forecast]:
    i, horizon, last = first, job.wrapped.horizon, job.data.last
    while i < stop:
        if held and not job.refit[i] and not job.wrapped.scaled:
            stretch = job.origins[i : i + 1 + np.r_[job.refit[i + 1 : stop], True].argmax()]
            replayed = between_refits.replay(held, job.data, stretch, horizon)
            if replayed is not None:
                yield from (Forecast(made, made, {}, held) for made in replayed)
                i += len(stretch)
                continue
        forecast = _forecast(job, i, held)
        held, needed = forecast.held, horizon if job.data.X_columns is not None else 1
        yield forecast if job.origins[i] > last - needed else forecast._replace(held=None)
        i += 1


def _forecast(job: Job, i: int, held: Held | None) -> Forecast:
    wrapped, data, origin = job.wrapped, job.data, int(job.origins[i])
    try:
        if held and job.own_update and not job.refit[i]:
            held, blind = between_refits.update(wrapped, held, data, origin)
        else:
            held, blind = wrapped.fit(data, origin)
            held = held._replace(checked=blind)
        realised, spread = (
            blind,
            wrapped.spread(held, data, wrapped.future_X(held, data, peek=False)),
        )
        if data.X_columns is not None and origin < data.last:
            realised = wrapped.predict(held, data, wrapped.future_X(held, data, peek=True))
    except Exception as error:
        if job.may_fail[i]:
            return Forecast({}, {}, {}, None, f"{type(error).__name__}: {error}")
        error.add_note(
            f"The wrapped forecaster raised this on the rows up to {data.label(origin)}, with "
            f"horizon={wrapped.horizon}."
        )
        raise
    return Forecast(blind, realised, spread, held)
