from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, Ridge
from sktime.forecasting.compose import ForecastX, YfromX, make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.split import SlidingWindowSplitter

from .helpers import assert_same_model, widths, wrap

pytestmark = pytest.mark.filterwarnings("ignore")

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": 100 * rng.normal(size=170)}, pd.date_range("2020", periods=170))
Y = (3 * X["x"] + rng.normal(size=170)).rename("y")
FH, REGRESSION = [1, 2, 3], YfromX(LinearRegression())
FORECASTERS = [REGRESSION, SARIMAX((0, 0, 0))]


@pytest.mark.parametrize("forecaster", FORECASTERS, ids=type)
def test_intervals_are_as_narrow_as_the_unexplained_part_and_judged_as_shown(forecaster):
    model, shown = wrap(forecaster, warmup=30).fit(Y[:90], X[:90], fh=FH), []
    for t in range(90, 160):
        shown.append(model.predict_interval(X=X[t : t + 3])["y", 0.9])
        model.update(Y[t : t + 1], X[t : t + 1])
    shown = pd.concat(shown).join(Y[:160], how="inner")
    assert widths(shown[["lower", "upper"]])[-60:].mean() == pytest.approx(2 * 1.645, rel=0.3)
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


def test_a_forecast_of_x_is_replaced_by_the_real_row():
    guessed = pd.concat([X[:60], 0 * X[60:63]])
    one = wrap(REGRESSION).fit(Y[:60], guessed).update(Y[60:65], X[60:65])
    assert_same_model(one, wrap(REGRESSION).fit(Y[:60], X[:60]).update(Y[60:65], X[60:65]), X)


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
