"""The one limit on memory, which is checked against the size at which a job will settle."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.calibration.limits import Job, check_memory, settled_bytes
from o2cp_sklearn.engine.settings import settings_of

from .helpers import night, tables, walks, wrap

M5_QUANTILES = [0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995]
JOBS = {
    "a pool": (300, 14, 1, {"window": 200}),
    "a long season": (200, 3, 1, {"sp": 1440, "window": 100}),
    "local": (10, 14, 1, {"pooling": "local", "window": 100}),
    "totals": (100, 14, 1, {"whole_path": True, "window": 100}),
    "many quantiles, weekly": (30, 7, 7, {"quantiles": np.arange(1, 20) / 20, "window": 100}),
}


def test_the_default_admits_m5_with_nine_quantiles_and_not_twice_that():
    params = TableCalibrator(quantiles=M5_QUANTILES).get_params()
    settings = settings_of(params, horizon=28, sp=7).but(pooled=True, detailed=False)
    check_memory([Job(settings, 30_490)])
    with pytest.raises(ValueError, match=r"60,980 series.*will settle at.*max_memory=16"):
        check_memory([Job(settings, 60_980)])


def least_limit(y, forecasts, **options):
    """The GiB that the first night says the job needs."""
    calibrator = TableCalibrator(**options)
    calibrator.run(*night(y, forecasts, 0))
    return settled_bytes(calibrator._states[0].calibrations["m"].job()) / 2**30


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_job_is_refused_on_its_first_night_or_never():
    y, forecasts = tables(walks(10, 140), 4)
    limit = least_limit(y, forecasts)
    with pytest.raises(ValueError, match="will settle at"):
        TableCalibrator(max_memory=0.99 * limit).run(*night(y, forecasts, 0))
    calibrator = TableCalibrator(max_memory=1.001 * limit)
    for day in range(140):
        calibrator.run(*night(y, forecasts, day))
    with pytest.raises(ValueError, match="will settle at"):
        calibrator.reconfigure(lookback=1000)


def test_a_steady_job_is_not_stopped_for_the_calls_that_it_has_had():
    y, forecasts = tables(walks(10, 24 * 40), 24)
    calibrator = TableCalibrator([0.5, 0.8, 0.9], window=10, max_memory=10 / 1024)
    for day in range(23, 24 * 40, 24):
        calibrator.run(y[y.ds.between(day - 23, day)], forecasts[forecasts.cutoff == day])
    assert calibrator.calibration_report()["count"].min() == 39


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", JOBS)
def test_the_estimate_is_near_the_real_peak(name):
    count, horizon, every, options = JOBS[name]
    y, forecasts = tables(walks(count, 170 * every), horizon)
    forecasts = forecasts[forecasts.cutoff % every == 0]
    nights = [
        (y[y.ds.between(day - every + 1, day)], own) for day, own in forecasts.groupby("cutoff")
    ]
    TableCalibrator(**options).run(y[y.unique_id < 10], forecasts[forecasts.unique_id < 10])
    calibrator = TableCalibrator(**options)
    tracemalloc.start()
    for tonight in nights:
        calibrator.run(*tonight)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < settled_bytes(calibrator._states[0].calibrations["m"].job()) / peak < 2


def test_the_limit_counts_all_of_a_local_estimators_series():
    y = pd.DataFrame(walks(3, 45)).stack().rename_axis(["shop", "t"]).to_frame("y")
    model = wrap(warmup=5, sp=100_000, max_memory=0.05)
    model.fit(y.query("shop == 0"))
    with pytest.raises(ValueError, match=r"3 series .* will settle at"):
        model.fit(y)
