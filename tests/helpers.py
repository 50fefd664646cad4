"""Data and comparisons shared by the tests."""

from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sktime.forecasting.naive import NaiveForecaster

from o2cp_sklearn import ConformalMultiStepForecaster

ROOT = Path(__file__).resolve().parents[1]
METHODS = ["aci", "dtaci", "cpid", "bci"]
BOUNDS = ["m-lo-90", "m-hi-90"]
# Forecasts the last row in a quarter of NaiveForecaster()'s time, but does not look past a NaN.
LAST_ROW = NaiveForecaster("mean", window_length=1)


def slow(*cases):
    """Cases of a long simulation that run only with `-m slow`."""
    tuples = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*case, marks=pytest.mark.slow) for case in tuples]


def slow_except(cases, *quick):
    """The cases at the places `quick`, and the others with `-m slow`."""
    return [case if i in quick else slow(case)[0] for i, case in enumerate(cases)]


# A long simulation runs on the default method. `test_guarantee.py` runs the others on their own.
DEFAULT_METHOD_FIRST = ["cpid", *slow("aci", "dtaci", "bci")]


def shared(name, **options):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the repository")
    return pd.read_csv(path, **options)


def walk(n, seed=0):
    return np.random.default_rng(seed).normal(size=n).cumsum()


def series(n=80, seed=0, index=None):
    index = pd.period_range("2000-01", periods=n, freq="M") if index is None else index
    return pd.Series(100 + walk(len(index), seed), index, name="y")


def hierarchy(n):
    """Two regions of two shops each."""
    names = [("north", "a"), ("north", "b"), ("south", "c"), ("south", "d")]
    shops = {name: series(n, seed) for seed, name in enumerate(names)}
    return pd.concat(shops, names=["region", "shop", "month"]).to_frame()


def last_value(y, horizon):
    return np.repeat(np.asarray(y, dtype=float)[:, None], horizon, axis=1)


def targets(y, horizon):
    """`targets[t, j]` is `y[t + j + 1]`."""
    return sliding_window_view(np.r_[y[1:], np.full(horizon, np.nan)], horizon)


def hit_rate(sets, y, start=0):
    """The coverage (levels, H) that a user counts from the bounds."""
    truth = targets(y, sets.lower.shape[-1])[start:, None]
    hits = (sets.lower[start:] <= truth) & (truth <= sets.upper[start:])
    return hits.sum(axis=0) / (~np.isnan(truth + sets.radius[start:])).sum(axis=0)


def assert_covers(sets, y, allowed):
    """Where two tails have crossed, one miss can count for both, so more may be covered."""
    gap = hit_rate(sets, y) - sets.coverage[:, None]
    assert gap.min() > -allowed
    assert (gap - sets.empty.mean(axis=0)).max() < allowed


def assert_same_sets(one, other):
    for field in fields(one):
        np.testing.assert_array_equal(getattr(one, field.name), getattr(other, field.name))


def assert_finite_and_nested(sets, start):
    lower, upper = sets.lower[start:], sets.upper[start:]
    assert np.isfinite([lower, upper]).all()
    assert (lower <= upper).all()
    assert (np.diff(lower, axis=1) <= 0).all()
    assert (np.diff(upper, axis=1) >= 0).all()


def wrap(forecaster=None, **options):
    if forecaster is None:  # whose own intervals have no width, and are slow to ask for
        forecaster, options = LAST_ROW.clone(), {"own_quantiles": False} | options
    return ConformalMultiStepForecaster(forecaster, **{"horizon": 3, **options})


def learned(model):
    """All that the calibrations of a model have learned, as nested plain data."""
    groups = model._panel.groups.values()
    return [pool.export() for group in groups for pool in group.state.pools.values()]


def runner_of(model):
    (runners,) = model._panel.models.values()
    (runner,) = runners.by_key.values()
    return runner


def pool_of(calibrator):
    return calibrator._calibration.state.pools[0]


def assert_same_model(one, other, X=None):
    np.testing.assert_equal(learned(one), learned(other))
    assert one.cutoff[0] == other.cutoff[0]
    pd.testing.assert_frame_equal(one.calibration_report(), other.calibration_report())
    pd.testing.assert_frame_equal(
        one.predict_interval([1, 2, 3], X), other.predict_interval([1, 2, 3], X)
    )


def widths(intervals):
    return np.diff(intervals.to_numpy(), axis=1)[:, ::2]


def walks(series, length, seed=0):
    """Random walks of very different sizes, (series, length)."""
    rng = np.random.default_rng(seed)
    return np.exp(rng.normal(size=(series, 1))) * rng.normal(size=(series, length)).cumsum(axis=1)


def tables(values, horizon=3):
    """Long tables of `values`, and of last-value forecasts `m` from every row beside their `y`."""
    series, time = np.nonzero(~np.isnan(values))
    y = pd.DataFrame({"unique_id": series, "ds": time, "y": values[series, time]})
    forecasts = y.rename(columns={"ds": "cutoff", "y": "m"}).merge(
        pd.Series(range(1, horizon + 1), name="ds"), how="cross"
    )
    forecasts["ds"] += forecasts["cutoff"]
    return y, forecasts.merge(y, how="left")


def night(y, forecasts, day):
    return y[y.ds == day], forecasts[forecasts.cutoff == day]


def covered(table, level=90, model="m"):
    known = table.dropna(subset="y")
    return known.y.between(known[f"{model}-lo-{level}"], known[f"{model}-hi-{level}"])


@contextmanager
def cluster():
    """A client of two worker processes, which listen on loopback only."""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    loopback = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(**options, **loopback) as workers, Client(workers) as client:
        yield client
