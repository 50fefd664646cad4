"""Sales that stop at the stock."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from benchmarks.deciding import DEMANDS, stocked
from o2cp_sklearn import O2CPCalibrator, TableCalibrator

from .helpers import BOUNDS, night, slow_except, tables

STOPS = "stops at the upper bound"


def sales(days=80, series=3):
    """Normal demand about 50, of which at most 55 is sold."""
    demand = np.random.default_rng(0).normal(50, 5, (series, days))
    y, forecasts = tables(np.minimum(demand, 55))
    return y.assign(out=y.y == 55), forecasts.drop(columns="y").assign(m=50.0)


@pytest.mark.parametrize("name", slow_except(["smooth", "intermittent"], 0))
def test_service_holds_when_the_stock_is_the_bound(name):
    calibrator, served = stocked(DEMANDS[name], series=30, days=200, censored_col="sold_out")
    assert 0.935 <= served[:, 50:].mean() <= 0.97
    assert STOPS not in calibrator.diagnose().status.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["smooth", "counts"])
def test_without_the_column_the_series_are_flagged(name):
    calibrator, _ = stocked(DEMANDS[name], series=10, days=250)
    assert (calibrator.diagnose().status == STOPS).mean() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("whole_numbers", [False, True])
def test_counts_that_land_on_a_bound_by_chance_are_not_flagged(whole_numbers):
    rate = np.geomspace(0.05, 200, 100)[:, None]
    y, forecasts = tables(np.random.default_rng(0).poisson(rate, (100, 300)).astype(float), 2)
    calibrator = TableCalibrator([0.5, 0.9, 0.99], support=(0, None), whole_numbers=whole_numbers)
    calibrator.run(y, forecasts.assign(m=rate[forecasts.unique_id, 0]))
    assert STOPS not in calibrator.diagnose().status.tolist()


def test_one_outcome_past_the_bound_clears_the_flag():
    calibrator, y = O2CPCalibrator(1, coverage=0.9), np.random.default_rng(0).normal(size=50)
    upper = calibrator.run(y, np.zeros((50, 1))).upper[-1].item()
    for _ in range(3):
        upper = calibrator.step(upper, [0.0]).upper.item()
    assert calibrator.diagnose().status.item() == STOPS
    calibrator.step(upper + 0.1, [0.0])
    assert calibrator.diagnose().status.item() != STOPS


@pytest.mark.parametrize("whole_numbers", [False, True])
@pytest.mark.parametrize("censored", [False, True])
def test_a_censored_value_on_the_upper_bound_is_a_miss(censored, whole_numbers):
    y, forecasts = tables(np.random.default_rng(0).poisson(20, (1, 60)).astype(float), 1)
    calibrator = TableCalibrator(censored_col="out", whole_numbers=whole_numbers)
    upper = calibrator.run(y.assign(out=False), forecasts)["m-hi-90"].iloc[-1]
    before = calibrator.calibration_report().eval("count * coverage").item()
    calibrator.run(y[-1:].assign(ds=60, y=upper, out=censored), forecasts[:0])
    hits = calibrator.calibration_report().eval("count * coverage").item() - before
    assert hits == pytest.approx(0 if censored else 1, abs=1e-9)


def test_a_stock_below_the_bound_leaves_the_bound_near_that_of_the_demand():
    y, forecasts = sales(400, 10)
    told, untold = (
        TableCalibrator(conformity_score="signed", censored_col=column)
        .run(y, forecasts)
        .query("cutoff > 200")["m-hi-90"]
        .mean()
        for column in ("out", None)
    )
    assert told == pytest.approx(50 + 1.645 * 5, abs=1.5)
    assert untold < 56


def test_empty_shelves_do_not_pull_the_bounds_down():
    y, forecasts = tables(np.random.default_rng(0).normal(50, 5, (1, 200)))
    empty, forecasts = y.ds >= 170, forecasts.assign(m=50.0)
    y = y.assign(y=y.y.mask(empty, 0), out=empty)
    table = TableCalibrator(censored_col="out").run(y, forecasts).query("cutoff == 199")
    assert_allclose(table[BOUNDS].mean(), [50 - 8.2, 50 + 8.2], atol=3.5)


@pytest.mark.parametrize("pooling", ["global", "local"])
def test_nights_and_flags_that_come_late_give_nearly_what_one_call_does(pooling):
    y, forecasts = sales()
    once, nightly = (TableCalibrator(censored_col="out", pooling=pooling) for _ in range(2))
    expected = once.run(y, forecasts).query("cutoff == 79")
    nightly.run(y.query("ds < 70"), forecasts.query("cutoff < 70"))
    assert y.query("70 <= ds < 79").out.any()
    for day in range(70, 79):
        nightly.run(*night(y.assign(out=np.nan), forecasts, day))
    got = nightly.run(y, forecasts.query("cutoff == 79"))
    assert_allclose(got[BOUNDS] - 50, expected[BOUNDS] - 50, rtol=0.1)
    late, at_once = nightly.calibration_report(), once.calibration_report()
    assert late["count"].equals(at_once["count"])
    assert late.coverage.mean() == pytest.approx(at_once.coverage.mean(), abs=0.02)


def test_a_new_model_hears_of_the_flags_that_it_missed():
    y, forecasts = sales()
    late, early = (TableCalibrator(censored_col="out") for _ in range(2))
    late.run(y, forecasts.rename(columns={"m": "other"}))
    assert_frame_equal(late.run(y[:0], forecasts), early.run(y, forecasts))


def test_the_flags_are_checked_and_are_no_model():
    y, forecasts = sales(20)
    calibrator = TableCalibrator(censored_col="out")
    with pytest.raises(ValueError, match=r"no column 'out'.*censored_col"):
        calibrator.run(y.drop(columns="out"), forecasts)
    with pytest.raises(ValueError, match="row 0: out is 'no', which is neither true nor false"):
        calibrator.run(y.assign(out=np.where(y.out, "yes", "no")), forecasts)
    both = forecasts.merge(y.assign(out=y.out * 1.0))
    calibrator.run(y.assign(out=pd.array(y.out, "boolean")), both)
    assert calibrator.diagnose().model.unique().tolist() == ["m"]
