"""Pipelines, evaluation, searches and the cache."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.compose import ForecastingPipeline, YfromX
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import (
    ForecastingGridSearchCV,
    ForecastingRandomizedSearchCV,
)
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.func_transform import FunctionTransformer

from o2cp_sklearn.methods import ACI
from o2cp_sklearn.metrics import IntervalScore
from o2cp_sklearn.objectives import MonotoneWidths, Pinball, SmoothWidths

from .helpers import series, slow_except, wrap

Y, FH = series(90), [1, 2, 3]
X = pd.DataFrame({"x": Y + np.random.default_rng(1).normal(size=90)})
CV = ExpandingWindowSplitter(fh=FH, initial_window=60, step_length=9)
SEARCH = {"cv": CV, "scoring": IntervalScore(), "error_score": "raise", "backend": None}


def test_as_the_last_step_of_an_exogenous_pipeline():
    model = wrap(YfromX(LinearRegression()), warmup=20)
    pipeline = ForecastingPipeline([TabularToSeriesAdaptor(StandardScaler()), model.clone()])
    for each in (pipeline, model):
        each.fit(Y[:80], X[:80], fh=FH).update(Y[80:87], X[80:87])
    assert_allclose(pipeline.predict_interval(X=X[87:]), model.predict_interval(X=X[87:]))


@pytest.mark.filterwarnings("ignore:NotImplementedWarning")
@pytest.mark.parametrize("exogenous", [False, True])
@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
@pytest.mark.parametrize(
    "cv",
    slow_except([CV, SlidingWindowSplitter(fh=FH, window_length=60, step_length=9)], 0),
    ids=type,
)
def test_evaluate_scores_what_a_loop_by_hand_gives(cv, strategy, exogenous):
    model = wrap(YfromX(LinearRegression()) if exogenous else None, warmup=15)
    results = evaluate(
        model, cv, Y, X if exogenous else None, strategy, IntervalScore(), error_score="raise"
    )
    expected = []
    for train, test in cv.split(Y):
        if strategy == "refit" or not expected:
            model.fit(Y.iloc[train], X.iloc[train], fh=FH)
        else:
            model.update(Y.iloc[train[-9:]], X.iloc[train[-9:]], strategy == "update")
        expected.append(IntervalScore()(Y.iloc[test], model.predict_interval(X=X.iloc[test])))
    assert_allclose(results["test_IntervalScore"], expected)


def test_evaluate_takes_crps():
    def crps(forecaster):
        folds = ExpandingWindowSplitter(fh=FH, initial_window=45, step_length=3)
        results = evaluate(wrap(forecaster), folds, Y, None, "update", CRPS(), error_score="raise")
        return results["test_CRPS"].mean()

    assert 0 < crps(NaiveForecaster()) < crps(NaiveForecaster("mean"))


@pytest.mark.parametrize(
    ("options", "grid"),
    slow_except(
        [
            ({}, {"method": ["aci", "cpid", ACI(0.1)]}),
            ({}, {"objective": [None, "pinball", Pinball() + SmoothWidths()]}),
            ({}, {"method__step_size": [0.01, 0.1]}),
            ({}, {"method": ["aci"], "method__step_size": [0.001, 0.1]}),
            ({}, {"objective__penalty": [0, 0.5]}),
            (
                {"objective": Pinball() + MonotoneWidths()},
                {"objective__pinball__penalty": [0, 0.5]},
            ),
            ({"forecaster": NaiveForecaster()}, {"forecaster__strategy": ["mean", "last"]}),
        ],
        0,
        1,
        4,
        6,
    ),
    ids=str,
)
def test_a_grid_search_tells_settings_apart(options, grid):
    search = ForecastingGridSearchCV(wrap(**options), param_grid=grid, strategy="update", **SEARCH)
    results = search.fit(Y, fh=FH).cv_results_
    scores = results["mean_test_IntervalScore"]
    assert scores.nunique() == len(scores) > 1
    assert search.best_params_ == results["params"][scores.idxmin()]
    winner = wrap(**options).set_params(**search.best_params_).fit(Y, fh=FH)
    assert_allclose(search.predict_interval(), winner.predict_interval())


@pytest.mark.slow
def test_a_randomised_search_with_x_in_worker_processes():
    grid = {"forecaster__estimator__fit_intercept": [True, False], "objective__penalty": [0, 0.5]}
    search = ForecastingRandomizedSearchCV(
        wrap(YfromX(LinearRegression()), warmup=25),
        param_distributions=grid,
        n_iter=3,
        random_state=0,
        **SEARCH | {"backend": "loky", "backend_params": {"n_jobs": 2}},
    )
    search.fit(Y[:84], X[:84], fh=FH).update(Y[84:87], X[84:87])
    assert search.cv_results_["mean_test_IntervalScore"].nunique() == 3
    assert np.abs(search.predict_interval(X=X[87:]).mean(axis=1) - Y[87:]).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["refit", "update"])
def test_with_memory_a_search_backtests_each_fold_once(tmp_path, fits, strategy):
    def search(grid, memory):
        fits.clear()
        model = wrap(warmup=15, memory=memory)
        tuner = ForecastingGridSearchCV(model, param_grid=grid, strategy=strategy, **SEARCH)
        return tuner.fit(Y, fh=FH).cv_results_["mean_test_IntervalScore"].tolist(), len(fits)

    grid = {"method": ["aci", "cpid"], "conformity_score": ["absolute", "signed"]}
    _, one_setting = search({"method": ["aci"]}, tmp_path / "one")
    scores, four_settings = search(grid, tmp_path / "four")
    assert four_settings == one_setting
    assert scores == search(grid, None)[0]


def test_changed_data_or_a_changed_model_never_hits_the_cache(tmp_path, fits):
    def misses(forecaster=None, y=Y, X=None, **options):
        fits.clear()
        wrap(forecaster, **{"warmup": 5, "memory": str(tmp_path)} | options).fit(y, X)
        return bool(fits)

    def shifted(by):  # two functions of one name
        return FunctionTransformer(lambda y: y + by, lambda y: y - by) * NaiveForecaster()

    regression = YfromX(LinearRegression())
    changes = [
        {},
        {"y": Y.where(Y.index != Y.index[3], 0)},
        {"y": Y.shift(1, freq="M")},
        {"forecaster": NaiveForecaster("mean")},
        {"forecaster": shifted(1)},
        {"forecaster": shifted(2)},
        {"forecaster": regression, "X": X},
        {"forecaster": regression, "X": 2 * X},
        {"horizon": 2},
        {"warmup": 6},
        {"refit_every": 2},
        {"forecaster": regression, "X": X.add_prefix("other ")},
        {"max_train_size": 20},
        {"forecaster": NaiveForecaster("mean"), "conformity_score": "scaled"},
    ]
    assert [misses(**change) for change in changes] == [True] * len(changes)
    assert [misses(**change) for change in changes] == [False] * len(changes)
