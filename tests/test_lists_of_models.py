"""The estimator around a list of forecasters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.hierarchical.aggregate import Aggregator
from sktime.transformations.hierarchical.reconcile import Reconciler

from o2cp_sklearn import ConformalMultiStepForecaster, TableCalibrator

from .helpers import LAST_ROW, hierarchy, series, wrap

Y = series(80)
MODELS = [("last", LAST_ROW), ("mean", NaiveForecaster("mean", window_length=4))]


def combined(models=MODELS, **options):
    return wrap(models, own_quantiles=False, **options)


class Fragile(NaiveForecaster):
    """It cannot be fitted on 62 or 63 rows."""

    def _fit(self, y, X, fh):
        if len(y) in (62, 63):
            raise np.linalg.LinAlgError("singular")
        return super()._fit(y, X, fh)


def test_predict_is_the_weighted_forecast_beyond_the_horizon_too():
    model, fh = combined().fit(Y), [1, 3, 5]
    weight = model.compare_models().set_index("model").weight
    expected = sum(weight[name] * each.clone().fit(Y).predict(fh) for name, each in MODELS)
    assert weight["last"] > weight["mean"] > 0
    assert_allclose(model.predict(fh), expected)
    assert_allclose(model.predict([1, 3]), expected[:2])
    assert [name for name, _ in model.forecasters_] == ["last", "mean"]
    assert model.replay_ == "last: replayed; mean: replayed"


def test_it_gives_what_a_table_of_the_same_forecasts_gives():
    y = Y.reset_index(drop=True)
    model = combined(coverage=0.9, warmup=30).fit(y[:70]).update(y[70:])
    cutoff, step = np.indices((41, 3)).reshape(2, -1) + np.array([[39], [1]])
    forecasts = pd.DataFrame({"cutoff": cutoff, "ds": cutoff + step, "last": y.to_numpy()[cutoff]})
    forecasts["mean"] = y.rolling(4).mean().to_numpy()[cutoff]
    table = TableCalibrator(combine=True)
    result = table.run(y.rename_axis("ds").reset_index(), forecasts).tail(3)
    assert_allclose(
        model.predict_interval([1, 2, 3]), result[["combined-lo-90", "combined-hi-90"]], rtol=1e-6
    )
    assert_frame_equal(model.compare_models(), table.compare_models(), rtol=1e-4)


def test_a_search_reaches_each_model_by_its_name():
    model = combined(warmup=5)
    assert model.get_params()["mean__window_length"] == 4
    assert model.clone().set_params(forecaster__mean__sp=2).get_params()["mean__sp"] == 2
    assert model.clone().set_params(mean=LAST_ROW).get_params()["mean__window_length"] == 1
    trend = Y + np.arange(80)
    grid = {"mean__window_length": [30, 1], "last__window_length": [30]}
    search = ForecastingGridSearchCV(model, SingleWindowSplitter([1, 2]), grid, backend="None")
    assert search.fit(trend, fh=[1, 2]).best_params_["mean__window_length"] == 1
    assert (MODELS[1][1].window_length, LAST_ROW.window_length) == (4, 1)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "empty list"),
        ([("a", LAST_ROW), ("a", LAST_ROW)], {}, "'a' another name"),
        ([("combined", LAST_ROW)], {}, "'combined' another name"),
        ([("window", LAST_ROW)], {}, "'window' another name"),
        ([("a", LinearRegression())], {}, "make_reduction"),
        (MODELS, {"conformity_score": "euclidean"}, "Use one forecaster"),
        ([("a", Fragile())], {}, "singular"),
    ],
)
def test_a_list_that_cannot_work_is_refused(models, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ConformalMultiStepForecaster(models, horizon=1, **options).fit(Y[:62])


def test_a_model_that_fails_gives_way_and_comes_back():
    model = combined([("fragile", Fragile()), MODELS[1]], warmup=4).fit(Y[:61], fh=[1, 2])
    with pytest.warns(UserWarning, match="'fragile' has no forecast.*singular"):
        model.update(Y[61:62])
    assert_allclose(model.predict(), Y[58:62].mean())
    assert np.isfinite(model.predict_interval()).all(axis=None)
    model = pickle.loads(pickle.dumps(model)).update(Y[62:64])
    assert model.compare_models().set_index("model").weight["fragile"] > 0.2


def test_forecasts_are_judged_with_the_x_that_they_were_shown_with():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=120)})
    y = 50 + 5 * X.x + rng.normal(size=120)
    model = combined(
        [("x", YfromX(LinearRegression())), ("mean", NaiveForecaster("mean"))], horizon=2
    )
    model.fit(y[:100], X[:100], fh=[1, 2])
    assert model.compare_models().set_index("model").weight["x"] > 0.95
    guess = X[100:102] + 0.5
    shown, forecast = model.predict_interval(X=guess), model.predict(X=guess)
    assert_allclose(forecast, 50 + 5 * guess.x, atol=0.6)
    alone = wrap(YfromX(LinearRegression()), horizon=2).fit(y[:100], X[:100], fh=[1, 2])
    assert_allclose(np.diff(shown), np.diff(alone.predict_interval(X=guess)), rtol=0.1)
    judged = model.update(y[100:102], X[100:102]).history().query("cutoff == 99")
    assert_allclose(judged[["forecast", "lo-90", "hi-90"]], np.c_[forecast, shown])
    assert model.history().y.notna().all()
    assert model.calibration_report(by=[]).query("level == 0.9").coverage[:2].mean() > 0.8


def test_a_local_and_a_global_model_share_a_panel_inside_a_pipeline():
    y, shared = hierarchy(40), make_reduction(LinearRegression(), window_length=2, pooling="global")
    model = LogTransformer() * combined([MODELS[0], ("global", shared)], warmup=8, whole_path=True)
    wrapper = model.fit(y, fh=[1, 2]).forecaster_
    bounds, last = model.predict_interval().to_numpy(), y.groupby(level=[0, 1]).tail(1).y.repeat(2)
    assert ((bounds[:, 0] < last) & (last < bounds[:, 1]) & (np.diff(bounds)[:, 0] < 15)).all()
    assert wrapper.compare_models().model.sort_values().tolist() == ["combined", "global", "last"]
    assert len(wrapper.forget(("north", "a")).predict_total()) == 6


def test_a_list_cannot_be_reconciled():
    with pytest.raises(ValueError, match="no longer add up"):
        (Aggregator() * combined() * Reconciler(method="bu")).fit(hierarchy(20), fh=1)
