import warnings
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sktime.forecasting.compose import ForecastingPipeline, ForecastX, YfromX, make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.split import SlidingWindowSplitter
from sktime.transformations.compose import YtoX
from sktime.transformations.date import DateTimeFeatures
from sktime.transformations.func_transform import FunctionTransformer

from .helpers import assert_same_model, slow_except, widths, wrap

pytestmark = pytest.mark.filterwarnings("ignore")

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": 100 * rng.normal(size=170)}, pd.date_range("2020", periods=170))
Y = (3 * X["x"] + rng.normal(size=170)).rename("y")
FH, REGRESSION = [1, 2, 3], YfromX(LinearRegression())
FORECASTERS = [REGRESSION, SARIMAX((0, 0, 0))]


@pytest.mark.parametrize("forecaster", slow_except(FORECASTERS, 0), ids=type)
def test_intervals_are_as_narrow_as_the_unexplained_part_and_judged_as_shown(forecaster):
    model, shown = wrap(forecaster, warmup=30).fit(Y[:90], X[:90], fh=FH), []
    for t in range(90, 160):
        shown.append(model.predict_interval(X=X[t : t + 3])["y", 0.9])
        model.update(Y[t : t + 1], X[t : t + 1])
    shown = pd.concat(shown).join(Y[:160], how="inner")
    assert widths(shown[["lower", "upper"]])[-60:].mean() == pytest.approx(2 * 1.645, rel=0.35)
    report = model.calibration_report().query("phase == 'live' and level == 0.9")
    hits = shown["y"].between(shown["lower"], shown["upper"])
    assert (report["coverage"] * report["count"]).sum() == pytest.approx(hits.sum())
    assert hits.mean() > 0.83


@pytest.mark.parametrize("refit_every", [1, 4])
def test_future_rows_of_x_change_nothing_but_need_not_be_given_again(refit_every):
    options = {"warmup": 25, "refit_every": refit_every, "max_train_size": 30}
    blind = wrap(REGRESSION, **options).fit(Y[:60], X[:60])
    informed = wrap(REGRESSION, **options).fit(Y[:60], X).update(Y[60:70])
    for t in range(60, 70):
        blind.update(Y[t : t + 1], X[t : t + 1])
    assert_same_model(blind, informed, X[70:73])
    assert_allclose(informed.predict_interval(FH), blind.predict_interval(FH, X))


@pytest.mark.parametrize(
    ("refit_every", "rows"), slow_except([("auto", 1), (5, 1), ("auto", 3)], 2)
)
def test_intervals_made_with_guesses_of_x_are_judged_as_issued_and_learn_their_error(
    refit_every, rows
):
    guesses = X + 20 * np.random.default_rng(1).normal(size=(170, 1))
    model = wrap(REGRESSION, warmup=10, refit_every=refit_every, stride=rows, coverage=0.9)
    model, shown = model.fit(Y[:50], pd.concat([X[:50], guesses[50:53]]), fh=FH), []
    for t in range(50, 164, rows):
        shown.append(model.predict_interval()["y", 0.9])
        now = t + rows
        model.update(Y[t:now], pd.concat([X[t:now], guesses[now : now + 3] + t % 5]))
    shown = pd.concat(shown).join(Y[:164], how="inner")
    hits = shown["y"].between(shown["lower"], shown["upper"])
    report = model.calibration_report().query("phase == 'live'")
    assert (report["coverage"] * report["count"]).sum() == pytest.approx(hits.sum())
    assert hits[len(hits) // 3 :].mean() > 0.8


def test_the_model_learns_from_the_real_x_and_the_newest_guess_is_the_one_judged():
    model = wrap(REGRESSION).fit(Y[:60], pd.concat([X[:60], 0 * X[60:63]]))
    model.update(Y[59:60], pd.concat([X[59:60], X[60:63] + 10]))
    shown = model.predict(FH)
    errors = model.update(Y[60:65], X[60:65]).past_errors().query("cutoff == @Y.index[59]")
    assert_allclose(errors["error"], Y[60:63] - shown)
    bare = REGRESSION.clone().fit(Y[:65], X[:65])
    assert_allclose(model.predict(FH, X[65:68]), bare.predict(FH, X[65:68]))


def test_x_keeps_its_dtypes_when_new_rows_have_fewer_categories():
    seen = set()

    class Recorder(DummyRegressor):
        def predict(self, X):
            seen.add(tuple(map(str, X.dtypes)))
            return super().predict(X)

    def rows(first, stop):
        kinds = {"shop": "category", "open": bool, "count": "int8", "x": "float32"}
        shop = np.where(X.x > 0, "a", "b")
        return X.assign(shop=shop, open=X.x > 9, count=3)[first:stop].astype(kinds)

    model = wrap(YfromX(Recorder())).fit(Y[:60], rows(0, 60), fh=FH)
    for t in range(60, 63):
        model.update(Y[t : t + 1], rows(t, t + 1)).predict_interval(X=rows(t + 1, t + 4))
    assert seen == {("float32", "category", "bool", "int8")}


def test_a_column_that_the_model_forecasts_itself_is_not_asked_for():
    both, own = (
        X.assign(z=np.arange(170) % 7),
        ForecastX(REGRESSION, NaiveForecaster(), columns=["x"]),
    )
    expected = own.clone().fit(Y[:60], both[:60], fh=FH).predict(X=both[60:63][["z"]])
    assert_allclose(wrap(own).fit(Y[:60], both[:60], fh=FH).predict(X=both[60:63][["z"]]), expected)
    with pytest.raises(ValueError, match=r"columns seen in fit, \['x', 'z'\]; got \['z'\]"):
        wrap(REGRESSION).fit(Y[:60], both[:60], fh=FH).predict(X=both[60:63][["z"]])


def test_a_pipeline_that_reads_y_for_its_x_gets_every_column():
    y = pd.DataFrame({"a": Y, "b": Y.shift(fill_value=0)})[:60]
    model = ForecastingPipeline([YtoX(), make_reduction(LinearRegression(), "direct", 2)])
    assert_allclose(wrap(model).fit(y).predict(FH), model.clone().fit(y, fh=FH).predict())


def test_a_gap_that_the_regressor_cannot_take_gets_the_advice_to_impute():
    with pytest.raises(ValueError, match=r"failed\. y has missing values, so try `Imputer"):
        wrap(REGRESSION).fit(Y[:60].mask(Y.index[:60].day == 9), X[:60])


def test_x_for_only_the_steps_asked():
    model = wrap(REGRESSION, warmup=20).fit(Y[:60], X[:60])
    some = model.predict_interval([1, 3], X.iloc[[60, 62]])
    assert_allclose(some, model.predict_interval(FH, X[60:63]).iloc[[0, 2]])


def test_update_predict_with_x():
    model = wrap(REGRESSION, warmup=10).fit(Y[:60], X[:60], fh=1)
    forecasts = model.update_predict(Y[60:70], SlidingWindowSplitter(1, window_length=1), X[60:70])
    assert_allclose(forecasts, Y[61:70], atol=4)
    walked = model.update_predict_interval(Y[60:70], X[60:70])
    assert_allclose(walked["forecast"], walked["y"], atol=4)


def test_numpy_x():
    y, x = Y.to_numpy(), X.to_numpy()
    model = wrap(REGRESSION, warmup=10).fit(y[:60], x[:60], fh=FH).update(y[60:64], x[60:64])
    assert_allclose(model.predict(X=x[64:67]).ravel(), y[64:67], atol=4)
    assert_allclose(model.update_predict_single(y[64:66], X=x[64:69]).ravel(), y[66:69], atol=4)


def test_missing_x_is_refused_unless_the_model_does_not_need_it():
    model = wrap(REGRESSION, warmup=10).fit(Y[:60], X[:60], fh=FH)
    before = deepcopy(model)
    for future in (None, X[60:62]):
        with pytest.raises(ValueError, match="needs X for the dates to predict"):
            model.predict_interval(X=future)
    with pytest.raises(ValueError, match=r"X needs a row for each value of y.*2020-03-02"):
        model.update(Y[60:62], X[60:61])
    with pytest.raises(ValueError, match=r"columns seen in fit, \['x'\]; got \['z'\]"):
        model.update(Y[60:62], X[60:62].set_axis(["z"], axis=1))
    assert_same_model(model, before, X)

    own_x = ForecastX(REGRESSION, NaiveForecaster())
    forecast = wrap(own_x, warmup=10).fit(Y[:60], X[:60], fh=FH).predict()
    assert_allclose(forecast, own_x.fit(Y[:60], X[:60], fh=FH).predict())


@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_a_reducer_gets_exactly_its_rows_of_a_long_x(strategy):
    reducer = make_reduction(Ridge(), window_length=2, strategy=strategy)
    forecast = wrap(reducer, warmup=10).fit(Y[:58], X, fh=FH).update(Y[58:60], X).predict(X=X)
    assert_allclose(forecast, reducer.fit(Y[:60], X[:60], fh=FH).predict(X=X[60:63]))


def test_a_regression_on_x_that_is_not_replayed_keeps_its_parameters_between_refits():
    bare = ForecastingPipeline([FunctionTransformer(np.positive), REGRESSION])
    model = wrap(bare, refit_every=None, warmup=0).fit(Y[:60], X[:60], FH)
    with pytest.warns(UserWarning, match="follows only the dates and X"):
        model.update(Y[60:70], X[60:70])
    expected = REGRESSION.clone().fit(Y[:60], X[:60]).predict(X.index[70:73], X[70:73])
    assert_allclose(model.predict(X=X[70:73]), expected)


def test_calendar_features_reach_a_seasonal_model_on_working_days():
    days = pd.bdate_range("2024-01-01", periods=63)
    y = pd.Series(10.0 * (days.dayofweek == 0) + np.random.default_rng(0).normal(size=63), days)
    weekday = DateTimeFeatures(manual_selection=["day_of_week"], keep_original_columns=False)
    bare, X = weekday ** SARIMAX((1, 0, 0), (1, 0, 0, 5)), pd.DataFrame({"z": 0.0}, days)
    with warnings.catch_warnings(action="ignore"):
        own, wrapped = (
            model.fit(y[:60], X[:60], fh=[1, 2, 3]).predict(X=X[60:])
            for model in (bare.clone(), wrap(bare, warmup=0))
        )
    np.testing.assert_allclose(wrapped, own)


def test_a_model_that_forecasts_its_own_x_needs_none():
    X = pd.DataFrame({"a": np.random.default_rng(0).normal(size=40).cumsum()})
    parts = YfromX(LinearRegression()), NaiveForecaster("drift")
    bare = ForecastX(*parts, predict_behaviour="use_actuals")
    with pytest.warns(UserWarning, match="ForecastX forecasts it.*too narrow"):
        got = wrap(bare, warmup=0).fit(3 * X.a, X, fh=[1, 2]).predict()
    np.testing.assert_allclose(got, bare.fit(3 * X.a, X, fh=[1, 2]).predict())
