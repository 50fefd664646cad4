"""Spikes, late values, and the rest of the contract."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.metrics import IntervalScore

from .helpers import (
    BOUNDS,
    METHODS,
    covered,
    last_value,
    series,
    slow_except,
    tables,
    walks,
    widths,
    wrap,
)

pytestmark = pytest.mark.filterwarnings("ignore:An interval of")
NOISE = np.random.default_rng(0).normal(size=600)


@pytest.mark.parametrize("at", [12, 200])
@pytest.mark.parametrize(
    "options", [*({"method": m} for m in METHODS), {"recenter": True, "conformity_score": "signed"}]
)
def test_a_spike_and_its_echo_in_the_forecast_are_soon_forgotten(options, at):
    clean, spiked = (
        O2CPCalibrator(3, coverage=0.9, sp=7, **options)
        .run(y, last_value(y, 3))
        .radius[at + 100 : at + 300]
        for y in (20 + NOISE, np.where(np.arange(600) == at, -9999, 20 + NOISE))
    )
    assert spiked.mean() == pytest.approx(clean.mean(), rel=0.15)
    assert spiked.min() > 0.4 * clean.mean()


def test_a_spike_counts_as_a_miss_and_is_shown_as_it_was():
    y = series(80)
    y.iloc[70] = 1e5
    model = wrap(coverage=0.9).fit(y[:70])
    assert not model.update_predict_interval(y[70:71])["covered"].any()
    assert model.past_errors()["error"].max() == 1e5 - y.iloc[69]


def test_a_lasting_change_of_scale_is_followed_within_a_few_rows():
    y = NOISE[:400] * np.repeat([1, 1000], [300, 100])
    radius = O2CPCalibrator(1, coverage=0.9).run(y, np.zeros((400, 1))).radius
    assert radius[310:330].mean() > 800


def test_a_spike_in_a_pool_moves_no_other_series_and_its_own_not_for_long():
    values = walks(40, 90)
    spiked = values.copy()
    spiked[0, 30] = 1e5
    clean, got = (TableCalibrator().run(*tables(v)).query("cutoff >= 30") for v in (values, spiked))
    ratio = pd.Series(np.ravel(np.diff(got[BOUNDS]) / np.diff(clean[BOUNDS])), got.index)
    assert ratio[got.unique_id > 0].mean() == pytest.approx(1, abs=0.02)
    assert ratio[(got.unique_id == 0) & (got.cutoff >= 80)].mean() < 1.3


@pytest.mark.parametrize(
    ("pooling", "count", "delay"),
    slow_except([("local", 1, 1), ("local", 1, 30), ("global", 10, 5)], 1),
)
def test_values_that_always_come_late_are_judged_once_and_learned_from(pooling, count, delay):
    values = np.random.default_rng(1).normal(size=(count, 200)) * np.repeat([1, 10], [60, 140])
    y, forecasts = tables(values, horizon=2)
    forecasts, calibrator = forecasts.assign(m=0.0), TableCalibrator(pooling=pooling)
    parts = [calibrator.run(y[y.ds <= 50], forecasts[forecasts.cutoff <= 50])]
    for night in range(51, 200):
        parts.append(calibrator.run(y[y.ds <= night - delay], forecasts[forecasts.cutoff == night]))
    got = pd.concat(parts).dropna().query("ds <= 199 - @delay")
    report = calibrator.calibration_report()
    assert report["count"].sum() == len(got)
    assert (report["count"] * report.coverage).sum() == pytest.approx(covered(got).sum())
    assert covered(got[got.cutoff > 110]).mean() > 0.85


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_each_column_waits_for_the_lookback_and_later_values_are_warned_of(pooling):
    y = pd.DataFrame({"a": series(90), "b": series(90, seed=1)})
    gappy = y.assign(b=y.b.mask(y.index.isin(y.index[[58, 63]])))
    model = wrap(NaiveForecaster(), coverage=0.9, pooling=pooling, refit_every=None, lookback=30)
    model.fit(y[:55]).update(gappy[55:])
    with pytest.warns(UserWarning, match="1 values came.* too late.*lookback=30"):
        report = model.update(y).calibration_report()
    assert report.query("phase == 'live' and step == 1")["count"].tolist() == [35, 34]


def test_a_model_that_starts_to_give_nan_is_refused_with_advice():
    y = series(60)
    model = wrap(AutoETS(), warmup=5).fit(y[:55], fh=1)
    with pytest.raises(ValueError, match=r"only NaN.*Imputer"):
        model.update(y[57:])
    assert np.isfinite(model.update(y[55:]).predict()).all()


def test_a_true_support_costs_no_coverage_between_levels_and_holds_the_forecast():
    y = pd.Series(np.random.default_rng(0).poisson(0.7, 200).astype(float))
    free, bounded = (
        wrap(NaiveForecaster("mean"), coverage=[0.5, 0.95], support=support, refit_every=None)
        .fit(y[:100], fh=1)
        .update_predict_interval(y[100:], coverage=0.9)
        for support in (None, (0, None))
    )
    assert bounded.covered.equals(free.covered)
    falling = pd.Series(np.maximum(30 - np.arange(40.0), 0))
    assert (
        wrap(TrendForecaster(), support=(0, None), warmup=4).fit(falling, fh=1).predict().item()
        == 0
    )
    assert O2CPCalibrator(1, support=(0, None)).step(1, [-3]).center.item() == 0


X = pd.DataFrame({"x": 10 * NOISE[:50]})


def test_x_is_needed_for_the_steps_on_the_way_only_if_the_model_uses_them():
    y, lagged = X.x.shift(fill_value=0)[:40], make_reduction(LinearRegression(), window_length=2)
    model = wrap(lagged, warmup=5).fit(y, X[:40])
    with pytest.raises(ValueError, match="on the way; 2 are missing, the first at 40"):
        model.predict([3], X[42:43])
    assert_allclose(model.predict([3], X[40:43]), X.x[41])


def test_an_array_x_means_the_same_at_every_entry_point():
    y, x, model = 3 * X.x.to_numpy(), X.to_numpy(), wrap(YfromX(LinearRegression()), warmup=5)
    assert_allclose(model.fit_predict(y[:40], x[:43], [1, 2, 3]).ravel(), y[40:43])
    assert_allclose(model.fit_predict(y[:40], x[:40], [1, 2], X_pred=x[40:42]).ravel(), y[40:42])
    dated = series(40) * 0 + y[:40]
    assert_allclose(model.fit(dated, x[:40], fh=1).predict(X=x[40:41]), y[40])


def test_a_refused_call_changes_nothing():
    y = series(40)
    model = wrap().fit(y, fh=[1, 2])
    shown = model.predict_interval()
    for call in (model.predict_interval, model.predict_quantiles, model.predict_var):
        with pytest.raises(ValueError, match="step 9"):
            call([9])
    with pytest.raises(ValueError, match="needs at least"):
        model.fit(y[:3])
    assert_frame_equal(model.predict_interval(), shown)
    assert model.update_predict(series(43)[36:]).index.is_unique


def test_threads_leave_the_warning_filters_alone():
    model = wrap(YfromX(LinearRegression()), warmup=5).fit(X.x[:40], X[:40], fh=1)
    expected, before = model.predict(X=X[40:]), (warnings.filters.copy(), warnings.showwarning)
    with ThreadPoolExecutor(4) as threads:
        forecasts = list(threads.map(lambda _: model.predict(X=X[40:]), range(60)))
    assert (warnings.filters, warnings.showwarning) == before
    assert all(forecast.equals(expected) for forecast in forecasts)


def test_the_interval_score_goes_by_label_and_keeps_the_order_of_columns():
    columns = pd.MultiIndex.from_product([["z", "a"], [0.9], ["lower", "upper"]])
    bounds, y = pd.DataFrame([[0, 1, 0, 7.0]], columns=columns), pd.DataFrame({"a": [1], "z": [1]})
    assert IntervalScore(multioutput=[1, 0])(y, bounds) == 1
    assert list(IntervalScore(multioutput="raw_values")(y, bounds).items()) == [("z", 1), ("a", 7)]
    with pytest.raises(ValueError, match="label"):
        IntervalScore()(y.set_axis([5]), bounds)


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_past_errors_are_labelled_copies(pooling):
    y, forecasts = tables(walks(3, 20))
    calibrator = TableCalibrator(pooling=pooling)
    calibrator.run(y, forecasts)
    errors = calibrator.past_errors().merge(forecasts)
    assert len(errors) == forecasts.y.count()
    assert_allclose(errors.error, errors.y - errors.m)

    model = wrap(pooling=pooling).fit(y.set_index(["unique_id", "ds"]), fh=1)
    errors, shown = model.past_errors(), widths(model.predict_interval())
    both = errors.rename(columns={"time": "ds"}).merge(forecasts)
    assert_allclose(both.error, both.y - both.m)
    errors["error"] *= 0
    assert_allclose(widths(model.predict_interval()), shown)

    core = O2CPCalibrator(1, window=2)
    core.run([0, 1, 3, 6], [[0], [1], [3], [6]])
    assert core.past_errors().to_numpy().tolist() == [[1, 1, 2], [0, 1, 3]]
