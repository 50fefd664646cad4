"""Values that are sent again with another number."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.objectives import Steady

from .helpers import covered, night, series, tables, walks, widths, wrap

OPTIONS = {
    "pooled": {},
    "alone": {"pooling": "local"},
    "quantiles": {"quantiles": [0.25], "recenter": True},
    "whole path": {"whole_path": True},
    "dtaci": {"method": "dtaci"},
    "steady": {"objective": Steady()},
    "aci, plain": {"method": "aci", "objective": None},
}


def week_of_wrong_values(wrong_by, count=12, **options):
    """A clean run, one that is corrected, all that it issued, and the widths of both next."""
    y, forecasts = tables(100 + walks(count, 90))
    both, issued = [TableCalibrator(**options) for _ in range(2)], []
    for calibrator in both:
        first = calibrator.run(y[y.ds < 70], forecasts[forecasts.cutoff < 70])
    for day in range(70, 77):
        today, plans = night(y, forecasts, day)
        both[0].run(today, plans)
        issued.append(both[1].run(today.assign(y=wrong_by(today)), plans))
    both[1] = pickle.loads(pickle.dumps(both[1]))
    last = [each.run(y[y.ds <= 77], forecasts[forecasts.cutoff == 77]) for each in both]
    return *both, pd.concat([first, *issued]), [t["m-hi-90"] - t["m-lo-90"] for t in last]


@pytest.mark.parametrize("name", OPTIONS)
def test_a_correction_replaces_the_value_in_all_that_was_learned(name):
    clean, mended, issued, (right, got) = week_of_wrong_values(lambda t: 12 * t.y, **OPTIONS[name])
    # ACI answers at once to the misses of the bounds that were shown, which the clean run lacks.
    if "aci" in name.split(", "):
        assert (got / right).mean() == pytest.approx(1, abs=0.2)
    else:
        assert_allclose(got, right, rtol=0.25 if name == "steady" else 0.15)
    # An error is from the centre that was shown, which a wrong value has moved if it is recentred.
    unmoved = "cutoff < 70" if "recenter" in OPTIONS[name] else "cutoff >= 0"
    assert_frame_equal(*(each.past_errors().query(unmoved) for each in (mended, clean)))
    # The report is of the bounds that were issued, against the right values.
    judged, report = issued[issued.ds <= 77].dropna(), mended.calibration_report()
    if "quantile" in report:
        hits = (report["count"] * report["hit_rate"]).sum()
        assert hits == pytest.approx((judged.y <= judged["m-q-25"]).sum())
        report = report.dropna(subset="level")
    assert report["count"].sum() == len(judged)
    assert (report["count"] * report["coverage"]).sum() == pytest.approx(covered(judged).sum())
    width = (judged["m-hi-90"] - judged["m-lo-90"]).sum()
    assert (report["count"] * report["width"]).sum() == pytest.approx(width)


def test_a_correction_of_one_series_leaves_those_calibrated_alone_as_they_were():
    def wrong_by(today):
        return today.y * np.where(today.unique_id == 1, 0.5, 1)

    *_, (right, got) = week_of_wrong_values(wrong_by, count=3)
    assert_allclose(got[3:6], right[3:6], rtol=0.05)
    assert_allclose(got.iloc[[0, 1, 2, 6, 7, 8]], right.iloc[[0, 1, 2, 6, 7, 8]], rtol=1e-12)


@pytest.mark.parametrize(("age", "in_time"), [(36, True), (41, False)])
def test_a_later_correction_gets_one_warning_and_changes_nothing(age, in_time, recwarn):
    y, forecasts = tables(walks(12, 80))
    calibrator, wrong = TableCalibrator(lookback=40), (y.ds == 79 - age) & (y.unique_id == 0)
    calibrator.run(y.assign(y=y.y + 1000 * wrong), forecasts)
    for _ in range(2):
        calibrator.run(y, forecasts[forecasts.cutoff == 79])
    assert (calibrator.past_errors()["error"].max() < 500) == in_time
    assert ["too late" in str(each.message) for each in recwarn] == [True] * (not in_time)


def test_a_history_that_has_been_through_single_precision_corrects_nothing(recwarn):
    y, forecasts = tables(walks(12, 80))
    calibrator = TableCalibrator()
    first = calibrator.run(y, forecasts).query("cutoff == 79")
    again = calibrator.run(y.astype({"y": "float32"}), forecasts[forecasts.cutoff == 79])
    assert_frame_equal(again, first)
    assert not recwarn


@pytest.mark.parametrize("case", ["plain", "with X", "covariates", "panel"])
def test_the_estimator_forgets_a_wrong_value_and_the_forecasts_that_it_caused(case):
    y, model, X = series(120), wrap(), pd.DataFrame({"x": np.sin(np.arange(123))})
    X.index = pd.period_range("2000-01", periods=123, freq="M")
    if case in ("with X", "covariates"):
        y = y + 5 * X.x[:120]
        model = wrap(YfromX(LinearRegression()))
    if case == "covariates":
        model.set_params(covariates=["x"], refit_every=1, warmup=30)
    if case == "panel":
        y = pd.concat({i: series(120, i) for i in range(10)}).to_frame()
    time = np.resize(np.arange(120), len(y))

    def rows(first, stop):
        return y[(first <= time) & (time < stop)]

    def known(first, stop):
        return X[first:stop] if case in ("with X", "covariates") else None

    clean, mended = (model.clone().fit(rows(0, 110), known(0, 110)) for _ in range(2))
    for t in range(110, 117):
        clean.update(rows(t, t + 1), known(t, t + 1))
        mended.update(12 * rows(t, t + 1), known(t, t + 1))
    right, got = (
        each.update(rows(110, 118), known(110, 118)).predict_interval([1, 2, 3], known(118, 121))
        for each in (clean, mended)
    )
    assert_allclose(widths(got), widths(right), rtol=0.15)
    for each in (clean, mended):  # the sets that were open go on to teach nothing wrong
        each.update(rows(118, 120), known(118, 120))
    right, got = (each.predict_interval([1, 2, 3], known(120, 123)) for each in (clean, mended))
    assert widths(got).mean() == pytest.approx(widths(right).mean(), rel=0.15)
    assert mended.past_errors()["error"].abs().max() < 50
    assert_allclose(mended.calibration_report()["count"], clean.calibration_report()["count"])


@pytest.mark.slow
def test_final_values_are_covered_when_every_forecast_rests_on_a_wrong_first_report():
    y, forecasts = tables(walks(10, 200), horizon=1)
    noise = 2 * y.groupby("unique_id").y.transform(lambda own: own.diff().std())
    first = y.assign(y=y.y + noise * np.random.default_rng(1).normal(size=len(y)))
    calibrator, forecasts, issued = TableCalibrator(), forecasts.assign(m=first.y), []
    for day in range(200):
        known = pd.concat([y[y.ds == day - 1], first[first.ds == day]])
        issued.append(calibrator.run(known, forecasts[forecasts.cutoff == day]))
    assert covered(pd.concat(issued[40:])).mean() == pytest.approx(0.9, abs=0.04)
