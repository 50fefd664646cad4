"""Forecasts from a run of cutoffs, each made from the rows up to it and no later ones."""

import sys
from collections.abc import Iterator
from itertools import chain, pairwise, starmap
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import sklearn
import sktime

from ...calibration.door import FORMAT_VERSION
from ...common.arrays import Array
from ...common.notices import quietly, repeat
from ...common.progress import progress
from . import between_refits
from .data import Data
from .wrapped import Forecasts, Held, Wrapped

CUTOFFS_PER_TASK = 8


class Forecast(NamedTuple):
    """What one cutoff yields, by series. All is empty if it failed."""

    ex_ante: Forecasts  # made without X from after the cutoff
    realised: Forecasts  # made with the X of `ahead`
    quantiles: Forecasts  # the model's own, less `ex_ante`, (H, d, 9)
    held: Held | None = None  # kept only while it may be needed again
    failure: str | None = None
    replayed: bool = False
    not_replayed: str | None = None  # why, if a replay was tried since the cutoff before
    intervals: Forecasts | None = None  # the model's own bounds, as `Held` has them
    before: Forecasts | None = None  # of one that is remade: `realised` from the wrong values


class Job(NamedTuple):
    """The cutoffs to forecast from, as ascending positions."""

    wrapped: Wrapped
    data: Data
    cutoffs: Array
    refit: Array  # per cutoff: fit a clone, or else move the previous one on
    own_update: bool  # how to move on where a replay cannot: by the model's update, or by a refit
    may_fail: Array  # per cutoff
    optional: Array  # per cutoff: whether it is skipped if it would take a slow fit
    ahead: Data  # with the X that the cutoffs were given for their later dates


class Resources(NamedTuple):
    """How to get the work done. None of it changes a result."""

    memory: joblib.Memory
    n_jobs: int | None
    verbose: bool | None


def backtest(job: Job, held: Held | None, resources: Resources) -> dict[int, Forecast]:
    """Forecast by cutoff. `held` is the model from before the first."""
    # A single row is live use, which never repeats. A given model is not part of the key.
    if resources.memory.location is None or len(job.cutoffs) == 1 or not job.refit[0]:
        return _compute(job, held, resources)
    cached = resources.memory.cache(_pickled, ignore=["job", "resources"])
    return repeat(*cloudpickle.loads(cached(_key(job), job, resources)))


def _pickled(key: str, job: Job, resources: Resources) -> bytes:
    return cloudpickle.dumps(quietly(_compute, job, None, resources))


def _key(job: Job) -> str:
    # cloudpickle takes in the code of a notebook's functions, where pickle takes only the name.
    model = cloudpickle.dumps(job.wrapped.forecaster.clone())
    versions = sktime.__version__, sklearn.__version__, pd.__version__, FORMAT_VERSION
    data = [_plain(each) for each in (job.data, job.ahead)]
    return joblib.hash((model, job.wrapped[1:], data, job[2:-1], versions, sklearn.get_config()))


def _plain(data: Data) -> dict[str, Any]:
    state = data.export()
    for rows in state["series"].values():
        if (X := rows["X"]) is not None:
            kinds = [(str(dtype), list(getattr(dtype, "categories", ()))) for dtype in X.dtypes]
            rows["X"] = pd.util.hash_pandas_object(X).to_numpy(), kinds
    holidays = getattr(data.calendar.freq, "holidays", None)
    return state | {"calendar": (repr(state["calendar"]), holidays)}


def _compute(job: Job, held: Held | None, resources: Resources) -> dict[int, Forecast]:
    count = len(job.cutoffs)
    forecasts = _walk(job, held, 0, count)
    if count > CUTOFFS_PER_TASK and joblib.effective_n_jobs(resources.n_jobs) > 1:
        # A task starts only at a refit, so the results do not depend on the split.
        refits = np.flatnonzero(job.refit)
        _, firsts = np.unique(refits // CUTOFFS_PER_TASK, return_index=True)
        edges = sorted({0, *refits[firsts], count})
        tasks = (
            joblib.delayed(quietly)(_task, job, held if first == 0 else None, first, stop)
            for first, stop in pairwise(edges)
        )
        parallel = joblib.Parallel(resources.n_jobs, return_as="generator", max_nbytes=None)
        forecasts = chain.from_iterable(starmap(repeat, parallel(tasks)))
    made = progress(forecasts, count, "Forecasting", resources.verbose)
    return {at: each for at, each in zip(job.cutoffs.tolist(), made, strict=True) if each}


def _task(*arguments: Any) -> list[Forecast | None]:
    return list(_walk(*arguments))


def _walk(job: Job, held: Held | None, first: int, stop: int) -> Iterator[Forecast | None]:
    i, data, horizon = first, job.data, job.wrapped.horizon
    replays, needed = not job.wrapped.scaled, horizon if data.X_columns is not None else 1
    longest = None if job.own_update else job.wrapped.max_train_size or sys.maxsize
    quick = job.optional.any() and job.wrapped.is_quick(data)
    while i < stop:
        why, replayed = None, None
        if held and replays and not job.refit[i]:
            stretch = job.cutoffs[i : i + 1 + np.r_[job.refit[i + 1 : stop], True].argmax()]
            replayed, why = between_refits.replay(held, data, stretch, horizon, job.ahead, longest)
            for made in replayed:
                if not (job.optional[i] or data.running(job.cutoffs[i]) <= made[0].keys()):
                    break
                yield _with_own_intervals(*made, held)._replace(replayed=True)
                i += 1
        skips = bool(replayed) or not quick  # a quick model with no replay is fitted instead
        while skips and held and i < stop and job.optional[i] and not job.refit[i]:
            yield None
            i += 1
        if i < stop:
            forecast = _forecast(job, i, held)._replace(not_replayed=why)
            held = forecast.held
            yield forecast if job.cutoffs[i] > data.last - needed else forecast._replace(held=None)
            i += 1


def _forecast(job: Job, i: int, held: Held | None) -> Forecast:
    wrapped, data, cutoff = job.wrapped, job.data, int(job.cutoffs[i])
    try:
        if held and job.own_update and not job.refit[i]:
            held, ex_ante = between_refits.update(wrapped, held, data, cutoff)
        else:
            held, ex_ante = wrapped.fit(data, cutoff)
        realised, held = ex_ante, wrapped.with_quantiles(held, data, ex_ante)
        if data.X_columns is not None and cutoff < data.last:
            realised = wrapped.predict(held, data, wrapped.future_X(held, job.ahead, peek=True))
    except Exception as error:
        gaps = any(
            np.isnan(rows.between(rows.first, cutoff)).any() for rows in data.series.values()
        )
        advice = " y has missing values, so try `Imputer() * forecaster`." * gaps
        if job.may_fail[i]:
            return Forecast({}, {}, {}, None, f"{type(error).__name__}: {error}{advice}")
        if gaps and type(error) is ValueError:
            raise ValueError(f"The wrapped forecaster failed.{advice} It said: {error}") from error
        error.add_note(
            f"The wrapped forecaster raised this on the rows up to {data.label(cutoff)}, with "
            f"horizon={wrapped.horizon}.{advice}"
        )
        raise
    return _with_own_intervals(ex_ante, realised, held)


def _with_own_intervals(ex_ante: Forecasts, realised: Forecasts, held: Held) -> Forecast:
    return Forecast(ex_ante, realised, held.quantiles or {}, held, intervals=held.intervals)
