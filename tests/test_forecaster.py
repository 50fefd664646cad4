"""The estimator's loop, on one well-behaved series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sktime.datasets import load_airline
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS

from o2cp_sklearn import O2CPCalibrator, metrics
from o2cp_sklearn.methods import ACI

from .helpers import METHODS, assert_same_model, last_value, series, widths, wrap

Y = series(120)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("relative", [True, False])
def test_on_a_line_the_step_h_error_is_h(method, relative):
    y = pd.Series(np.arange(100.0), Y.index[:100])
    fh = ForecastingHorizon(Y.index[[100, 101, 104]], is_relative=False)
    model = wrap(NaiveForecaster(), horizon=None, method=method, objective=None, plain_errors=True)
    model.fit(y, fh=[1, 2, 5] if relative else fh)
    intervals = model.predict_interval()
    assert intervals.index.equals(fh.to_pandas())
    assert_allclose(intervals, [[98, 100], [97, 101], [94, 104]], atol=1e-6)


def test_on_a_line_error_bars_run_from_the_forecast_to_just_past_the_outcome():
    model = wrap(conformity_score="learned").fit(pd.Series(np.arange(100.0)), fh=[1, 2, 3])
    lower, upper = model.predict_interval().to_numpy().T - 99
    assert_allclose(lower, 0, atol=0.1)
    assert_allclose(upper / [1, 2, 3], 1.1, atol=0.1)


def test_the_estimator_is_the_core_on_the_wrapped_models_forecasts():
    model = wrap(warmup=60, sp=5, own_quantiles=False).fit(Y[:100], fh=[1, 2, 3]).update(Y[100:])
    sets = O2CPCalibrator(3, sp=5).run(Y, last_value(Y.mask(np.arange(120) < 39), 3))
    intervals = model.predict_interval(coverage=sets.coverage.tolist())["y"]
    assert_allclose(intervals.xs("lower", level=1, axis=1).T, sets.lower[-1])
    assert_allclose(intervals.xs("upper", level=1, axis=1).T, sets.upper[-1])


def test_the_warm_up_never_sees_the_future():
    mean = NaiveForecaster("mean")
    at_once = wrap(mean, warmup=80, refit_every=1).fit(Y)  # the model's own quantiles count too
    by_updates = wrap(mean, warmup=20, refit_every=1).fit(Y[:60]).update(Y[60:])
    assert_frame_equal(at_once.predict_interval([1, 2, 3]), by_updates.predict_interval([1, 2, 3]))


def test_predict_is_the_wrapped_models_forecast_even_past_the_horizon():
    y, theta = load_airline(), ThetaForecaster(sp=12)
    model = wrap(theta, warmup=10).fit(y[:-2]).update(y[-2:])
    expected = theta.fit(y).predict(range(1, 10)).rename_axis(y.index.name)
    assert_series_equal(model.predict([1, 2, 3]), expected[:3])
    assert_series_equal(model.predict([2, 9]), expected.iloc[[1, 8]])
    with pytest.raises(ValueError, match=r"step 9, but only steps 1 to 3.*horizon=9"):
        model.predict_interval([2, 9])


def test_predicting_changes_nothing():
    model = wrap(method="dtaci").fit(Y, fh=[1, 2, 3])
    before = pickle.dumps(model._panel.export())
    for name in (
        "predict",
        "predict_interval",
        "predict_quantiles",
        "predict_var",
        "predict_proba",
    ):
        getattr(model, name)()
    forecast = model.predict()
    forecast.iloc[:] = 0
    assert pickle.dumps(model._panel.export()) == before


def test_the_hits_recorded_are_the_hits_counted_from_the_intervals_shown():
    model, shown = wrap().fit(Y[:60], fh=[1, 2, 3]), []
    for t in range(60, 120):
        shown.append(model.predict_interval(coverage=0.8)["y", 0.8].assign(step=[1, 2, 3]))
        model.update(Y[t : t + 1])
    shown = pd.concat(shown).join(Y, how="inner").rename_axis("time")
    report = model.calibration_report().query("phase == 'live' and level == 0.8").set_index("step")
    for step, rows in shown.groupby("step"):
        arrays = rows["y"], rows["lower"], rows["upper"]
        expected = [len(rows), metrics.coverage(*arrays), metrics.width(*arrays[1:])]
        expected.append(metrics.interval_score(*arrays, 0.8))
        assert report.loc[step, "count":"interval_score"].tolist() == pytest.approx(expected)

    walker = wrap().fit(Y[:60], fh=[1, 2, 3])
    walked = pd.concat(walker.update_predict_interval(y, coverage=0.8) for y in (Y[60:90], Y[90:]))
    columns = ["time", "step", "lower", "upper", "y"]
    assert_frame_equal(
        walked[columns].reset_index(drop=True),
        shown.reset_index().sort_values(["time", "step"], ignore_index=True)[columns],
    )
    assert (walked["cutoff"] + walked["step"] == walked["time"]).all()
    assert (
        walked["covered"].tolist() == walked["y"].between(walked["lower"], walked["upper"]).tolist()
    )
    assert_same_model(walker, model)


def test_the_report_tells_the_warm_up_from_live_steps():
    report = wrap(warmup=30).fit(Y[:100]).update(Y[100:]).calibration_report()
    table = report.query("level == 0.99").set_index(["phase", "step"])
    assert table["count"].tolist() == [30, 30, 30, 20, 19, 18]
    assert table.loc[("warmup", 1), "extrapolated"] > 0.5


def test_levels_are_not_rounded_and_others_are_interpolated():
    y = series(400)
    model = wrap(coverage=[0.8, 0.9, 0.975], method=ACI(0), objective=None, plain_errors=True).fit(
        y, fh=1
    )
    errors = np.sort(y.diff().abs()[-200:])
    intervals = model.predict_interval(coverage=[0.975, 0.8, 0.9, 0.85])
    assert intervals.columns.unique(1).tolist() == [0.975, 0.8, 0.9, 0.85]
    radii = widths(intervals).ravel() / 2
    assert_allclose(radii[:3], errors[[195, 160, 180]])
    assert radii[1] < radii[3] < radii[2]
    with pytest.warns(UserWarning, match=r"outside the tracked levels.*`coverage`"):
        assert widths(model.predict_interval(coverage=0.99)).item() / 2 > radii[0]


def test_the_distribution_has_the_calibrated_quantiles_and_variance():
    y = pd.Series(np.random.default_rng(0).laplace(size=1000), name="y")
    model = wrap(NaiveForecaster("mean"), refit_every=None, objective=None).fit(y, fh=[1, 2])
    distribution, alpha = model.predict_proba(), [0.01, 0.05, 0.25, 0.9]
    assert_allclose(distribution.quantile(alpha), model.predict_quantiles(alpha=alpha))
    assert_allclose(distribution.var(), model.predict_var())
    assert_allclose(model.predict_var(), 2, rtol=0.25)
    # For a standard Laplace distribution, CRPS(y) = |y| + exp(-|y|) - 3/4.
    outcome = pd.DataFrame({"y": [1.0, -1.0]}, index=[1000, 1001])
    assert CRPS()(outcome, distribution) == pytest.approx(0.25 + np.exp(-1), rel=0.1)


def test_the_horizon_defaults_to_fh_then_twelve_then_what_the_data_allow():
    assert wrap(horizon=None).fit(Y, fh=[2, 5]).horizon_ == 5
    assert len(wrap(horizon=None).fit(Y).predict_interval(range(1, 13))) == 12
    assert wrap(horizon=None).fit(Y[:12]).horizon_ == 5


def test_too_few_scores_for_a_level_is_said_aloud():
    with pytest.warns(UserWarning, match="95% needs 39 past errors"):
        intervals = wrap().fit(Y[:15], fh=3).predict_interval(coverage=0.95)
    assert np.isfinite(intervals).all(axis=None)


@pytest.mark.parametrize(
    ("forecaster", "index", "sp"),
    [
        (NaiveForecaster(sp=5), Y.index, 5),
        (None, Y.index, 12),
        (None, pd.date_range("2020", periods=120, freq="30min"), 48),
        (None, pd.date_range("2020", periods=120, freq="D"), 7),
        (None, pd.period_range("2020", periods=120, freq="h"), 24),
        (None, pd.RangeIndex(120), 1),
    ],
)
def test_the_season_comes_from_the_model_or_the_index(forecaster, index, sp):
    (group,) = wrap(forecaster, warmup=3).fit(series(index=index))._panel.groups.values()
    assert group.state.settings.sp == sp
