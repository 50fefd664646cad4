"""Around any forecaster, cheap or expensive."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, Ridge
from sktime.datasets import load_airline
from sktime.forecasting.arima import ARIMA
from sktime.forecasting.compose import ColumnEnsembleForecaster, EnsembleForecaster, make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.boxcox import BoxCoxTransformer, LogTransformer
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.difference import Differencer
from sktime.transformations.impute import Imputer

from o2cp_sklearn import ConformalMultiStepForecaster

from .helpers import assert_same_model, runner_of, series, slow_except, widths, wrap

Y = series(100)
DIRECT = make_reduction(Ridge(), window_length=3, strategy="direct")
FORECASTERS = {
    "naive": NaiveForecaster(),
    "theta": ThetaForecaster(sp=12),
    "ets": AutoETS(),
    "sarimax": SARIMAX(order=(0, 1, 1), trend="n"),
    "pmdarima": ARIMA(order=(0, 1, 0)),
    "ensemble": EnsembleForecaster([("naive", NaiveForecaster()), ("ets", AutoETS())]),
    "recursive": make_reduction(Ridge(), window_length=3),
    "direct": DIRECT,
    "log": LogTransformer() * AutoETS(),
    "boxcox": BoxCoxTransformer(bounds=(0, 2)) * NaiveForecaster(),
    "deseasonalizer": Deseasonalizer(sp=4) * NaiveForecaster(),
    "differencer": Differencer() * NaiveForecaster("mean"),
    "imputer": Imputer() * AutoETS(),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FORECASTERS)
def test_forecasts_follow_a_level_shift(name):
    forecaster, shifted = FORECASTERS[name], Y[85:] + 50
    params = forecaster.get_params()
    model = wrap(forecaster, warmup=12).fit(Y[:85], fh=[1, 2, 3])
    before = widths(model.predict_interval())
    model.update(shifted[:1]).update(shifted[1:])
    intervals = model.predict_interval()
    assert np.abs(model.predict() - shifted.iloc[-1]).max() < 12
    assert np.isfinite(intervals).all(axis=None)
    assert (widths(intervals) > 0).all()
    assert before.max() < 20
    assert not forecaster.is_fitted
    assert model.forecaster is forecaster
    assert forecaster.get_params() == params


class TestSixteenLagsOnTheAirlineData:
    y, reducer = load_airline(), make_reduction(LinearRegression(), window_length=16)

    @pytest.fixture(scope="class")
    @classmethod
    def walked(cls):
        model = ConformalMultiStepForecaster(cls.reducer).fit(cls.y[:-36])
        return model.update_predict_interval(cls.y[-36:])

    def test_the_defaults_put_intervals_around_the_reducers_forecasts(self, walked):
        first = walked[walked["cutoff"] == self.y.index[-37]]
        bare = self.reducer.clone().fit(self.y[:-36]).predict(range(1, 13))
        assert first["forecast"].tolist() == pytest.approx(bare.tolist())
        assert walked.groupby("step").size().tolist() == list(range(36, 24, -1))
        assert (walked["radius"] / walked["forecast"]).between(0, 0.5, "neither").all()

    def test_coverage_is_within_ten_points_of_the_target(self, walked):
        assert walked["covered"].mean() > 0.8


@pytest.mark.parametrize("forecaster", [DIRECT, FORECASTERS["differencer"]])
def test_a_subset_of_steps_equals_those_rows_of_all_steps(forecaster):
    def fitted(fh, **options):
        return wrap(forecaster, **{"horizon": None, "warmup": 20} | options).fit(Y[:98], fh=fh)

    every = fitted(range(1, 6)).update(Y[98:]).predict_interval().iloc[[1, 4]]
    assert_frame_equal(fitted([2, 5]).update(Y[98:]).predict_interval(), every)
    assert_frame_equal(fitted(None, horizon=5).update(Y[98:]).predict_interval([2, 5]), every)


@pytest.mark.filterwarnings("ignore:NotImplementedWarning")
@pytest.mark.parametrize(
    ("refit_every", "update_params", "rows_fitted"),
    [(1, True, 97), (3, True, 96), (None, True, 90), (1, False, 90)],
)
def test_refits_follow_the_schedule(refit_every, update_params, rows_fitted):
    model = wrap(TrendForecaster(), refit_every=refit_every).fit(Y[:90], fh=1)
    model.update(Y[90:92], update_params=update_params)
    model.update(Y[92:97], update_params=update_params)
    expected = TrendForecaster().fit(Y[:rows_fitted]).predict([98 - rows_fitted])
    assert model.predict().item() == pytest.approx(expected.item())
    assert model.calibration_report().query("phase == 'live' and step == 1")["count"].eq(7).all()


@pytest.mark.parametrize("name", ["differencer", "pmdarima"])
def test_a_model_that_ignores_update_is_replayed_or_else_refitted_with_a_warning(name):
    def forecast(forecaster):
        model = wrap(forecaster, refit_every=None, warmup=5).fit(Y[:95], fh=1)
        return model.update(Y[95:] + 50).predict().item()

    assert forecast(FORECASTERS[name]) == pytest.approx(Y.iloc[-1] + 50, abs=1)
    with pytest.warns(UserWarning, match=r"(Differencer|ARIMA) does not move on.*refit_every=1"):
        inside = forecast(ColumnEnsembleForecaster(FORECASTERS[name]))
    assert inside == pytest.approx(Y.iloc[-1] + 50, abs=1)


def test_max_train_size_bounds_the_training_rows_and_the_history():
    model = (
        wrap(NaiveForecaster("mean"), max_train_size=10, lookback=30)
        .fit(Y[:60], fh=1)
        .update(Y[60:])
    )
    assert model.predict().item() == pytest.approx(Y[-10:].mean())
    assert len(runner_of(model).data.series[()].y) == 10 + 31  # for corrections


@pytest.mark.parametrize("refit_every", slow_except([1, 7, None], 1))
def test_results_do_not_depend_on_n_jobs(refit_every):
    serial, parallel = (
        wrap(FORECASTERS["recursive"], refit_every=refit_every, n_jobs=n).fit(Y[:70]).update(Y[70:])
        for n in (None, 2)
    )
    assert_same_model(serial, parallel)


def test_a_hundred_thousand_points_fit_in_modest_memory():
    y = series(index=pd.date_range("2000", periods=100_000, freq="h"))
    wrap().fit(y[:60])  # loads the compiled code
    tracemalloc.start()
    model = wrap(horizon=24).fit(y[:-24], fh=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    # One interval follows the latest few changes, so take a day of them.
    day = [widths(model.update(y[[hour]]).predict_interval()).item() for hour in y.index[-24:]]
    assert np.mean(day) == pytest.approx(2 * 1.645, rel=0.25)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_wrapped_models_warning_is_shown_once(n_jobs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = wrap(TrendForecaster(), refit_every=5, n_jobs=n_jobs).fit(Y[:90])
        for t in range(90, 100):
            model.update(Y[t : t + 1]).predict_interval(1)
    ours, theirs = (str(warning.message) for warning in caught)
    assert "takes in no new value" in ours
    assert "custom `update`" in theirs


def test_a_series_too_short_for_a_backtest_of_its_model_is_refused():
    with pytest.raises(ValueError, match=r"18 rows and needs at least 20.*lower horizon"):
        wrap(make_reduction(Ridge(), window_length=16)).fit(Y[:18])
