"""Limits on the values: in a column of the forecasts, and outcomes that lie beyond them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from o2cp_sklearn import O2CPCalibrator, TableCalibrator

from .helpers import BOUNDS, covered, last_value, night, series, tables, wrap

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CAPACITY = np.geomspace(1, 500, 10).round()


def farms(rows=90):
    """Wind farms that often run at full power, each forecast by its last value."""
    wind = np.sin(np.arange(rows) / 4) + np.random.default_rng(3).normal(size=(10, rows)) / 3
    y, forecasts = tables(CAPACITY[:, None] * np.clip(0.6 + wind / 2, 0, 1))
    return y, forecasts.assign(cap=CAPACITY[forecasts.unique_id])


Y, FORECASTS = farms()


@pytest.mark.parametrize("pooling", ["global", "local"])
def test_bounds_keep_to_each_sites_capacity_and_are_judged_as_shown(pooling):
    calibrator = TableCalibrator(support=(0, "cap"), pooling=pooling, whole_path=True)
    got = calibrator.run(Y, FORECASTS)
    assert calibrator.columns_["cap"] == "limit"
    for column in (*BOUNDS, "m-band-hi-90"):
        assert got[column].dropna().between(0, got.cap[got[column].notna()]).all()
    assert (got["m-hi-90"] == got.cap).mean() > 0.2
    assert not (got["m-total-hi-90"] > got.cap * (got.ds - got.cutoff)).any()

    report, judged = calibrator.calibration_report(), got.dropna()
    assert np.average(report.coverage, weights=report["count"]) == pytest.approx(
        covered(judged).mean()
    )
    assert covered(judged).mean() == pytest.approx(0.9, abs=0.03)
    assert calibrator.compare().width.item() == pytest.approx(report.width.mean(), rel=0.05)
    totals = judged.assign(y=got.groupby(["unique_id", "cutoff"]).y.cumsum())
    assert np.average(report.total_coverage, weights=report.total_count) == pytest.approx(
        covered(totals, model="m-total").mean(), abs=0.005
    )
    paths = calibrator.sample_paths(200)
    assert paths.m.between(0, CAPACITY[paths.unique_id]).all()
    last = got[got.cutoff == got.cutoff.max()]
    assert_allclose(calibrator.explain().width, last["m-hi-90"] - last["m-lo-90"], rtol=1e-4)
    assert "stops at the upper bound" not in set(calibrator.diagnose().status)


@pytest.mark.parametrize("options", [{}, {"conformity_score": "learned"}, {"quantiles": [0.5]}])
def test_a_column_that_is_constant_gives_what_the_number_gives_also_night_by_night(options):
    y, forecasts = (each.assign(y=each.y / CAPACITY[each.unique_id]) for each in (Y, FORECASTS))
    forecasts = forecasts.assign(m=forecasts.m / forecasts.cap, cap=1.0, floor=0.0)
    expected = TableCalibrator(support=(0, 1), models="m", **options).run(y, forecasts)
    calibrator = TableCalibrator(support=("floor", "cap"), **options)
    parts = [calibrator.run(y[y.ds < 86], forecasts[forecasts.cutoff < 86])]
    for day in range(86, 90):
        calibrator = pickle.loads(pickle.dumps(calibrator))
        parts.append(calibrator.run(*night(y, forecasts, day)))
    assert_frame_equal(pd.concat(parts).sort_index(), expected)


def test_a_running_total_never_falls_below_what_is_known():
    y, forecasts = tables(np.random.default_rng(0).poisson(0.4, (3, 60)).cumsum(axis=1) * 1.0)
    calibrator = TableCalibrator(support=("so far", None), whole_numbers=True)
    got = calibrator.run(y, forecasts.assign(**{"so far": forecasts.m})).dropna()
    assert (got["m-lo-90"] >= got["so far"]).all()
    assert covered(got).mean() > 0.88


def test_a_sum_keeps_to_the_sum_of_its_members_limits():
    got = TableCalibrator(support=(0, "cap"), sums=[[]]).run(Y, FORECASTS)
    assert got[got.unique_id == "__total"]["m-hi-90"].max() == CAPACITY.sum()


def test_a_value_above_a_capacity_is_named_once_and_counts_as_on_it():
    spike, results = (Y.unique_id == 9) & (Y.ds == 80), []
    for value in (CAPACITY[9], 900):
        y, calibrator = Y.assign(y=Y.y.mask(spike, value)), TableCalibrator(support=(0, "cap"))
        calibrator.run(y[y.ds < 80], FORECASTS[FORECASTS.cutoff < 80])
        if value == 900:
            with pytest.warns(UserWarning, match=r"900 for the series 9 at 80.*outside support"):
                calibrator.run(*night(y, FORECASTS, 80))
        calibrator.run(y[y.ds <= 80], night(y, FORECASTS, 80)[1])
        results.append(calibrator.calibration_report())
    assert_frame_equal(*results)


def test_a_return_counts_as_no_sale_at_every_door():
    sales = series(50).round() - 90
    returned, none = (sales.mask(sales.index == sales.index[45], value) for value in (-3, 0))
    forecasts = last_value(none, 3)

    def through_a_table(y):
        calibrator, keys = TableCalibrator(support=(0, None)), tables(none.to_numpy()[None])[1]
        table = pd.DataFrame({"unique_id": 0, "ds": range(50), "y": y.to_numpy()})
        return calibrator.run(table, keys)[BOUNDS]

    def through_arrays(y):
        return O2CPCalibrator(3, support=(0, None)).run(y.to_numpy(), forecasts).lower

    def through_sktime(y):
        model = wrap(support=(0, None)).fit(y[:45], fh=[1]).update(y[45:46])
        return model.calibration_report()[["count", "coverage", "interval_score"]]

    for door in (through_a_table, through_arrays, through_sktime):
        with pytest.warns(UserWarning, match=r"-3.*outside support=\(0, None\).*on the limit"):
            got = door(returned)
        assert_array_equal(got, door(none))


def test_limits_that_cannot_be_meant_are_refused():
    with pytest.raises(ValueError, match=r"no column 'size'.*support"):
        TableCalibrator(support=(0, "size")).run(Y, FORECASTS)
    with pytest.raises(ValueError, match=r"row 0: cap is -1.*support leaves no value"):
        TableCalibrator(support=(0, "cap")).run(Y, FORECASTS.assign(cap=-1))
    with pytest.raises(ValueError, match="Only TableCalibrator"):
        O2CPCalibrator(3, support=(0, "cap"))
    with pytest.raises(ValueError, match="Only TableCalibrator"):
        wrap(support=(0, "cap")).fit(series())
