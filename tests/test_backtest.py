"""The backtest shows the wrapped model as it is, whatever is built around it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import lognorm
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.compose import (
    AutoEnsembleForecaster,
    ColumnEnsembleForecaster,
    EnsembleForecaster,
    MultiplexForecaster,
    YfromX,
    make_reduction,
)
from sktime.forecasting.croston import Croston
from sktime.forecasting.dynamic_factor import DynamicFactor
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.forecasting.var import VAR
from sktime.forecasting.vecm import VECM
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.compose import MultiplexTransformer, OptionalPassthrough
from sktime.transformations.date import DateTimeFeatures
from sktime.transformations.difference import Differencer
from sktime.transformations.fourier import FourierFeatures
from sktime.transformations.hierarchical.aggregate import Aggregator
from sktime.transformations.hierarchical.reconcile import OptimalReconciler, Reconciler
from sktime.transformations.impute import Imputer
from statsmodels.tsa.api import VAR as StatsmodelsVAR
from statsmodels.tsa.vector_ar import vecm

from o2cp_sklearn import O2CPCalibrator, TableCalibrator

from .helpers import hierarchy, runner_of, series, slow_except, tables, walks, wrap

Y, FH = series(60), [1, 2, 3]
THETA, DRIFT = ThetaForecaster(deseasonalize=False), NaiveForecaster("drift", window_length=5)
MEAN = NaiveForecaster("mean", window_length=4)


def assert_as_refitted(model, y, fits):
    """For a model with no parameter to hold, a replay must give what refits do."""
    replayed = wrap(model, warmup=3, own_quantiles=False).fit(y)
    assert replayed.replay_ == "replayed"
    assert len(fits) == 2
    refitted = wrap(model, warmup=3, own_quantiles=False, refit_every=1).fit(y)
    assert replayed.past_errors()["cutoff"].nunique() == 3
    assert_frame_equal(replayed.past_errors(), refitted.past_errors(), atol=1e-6)


@pytest.mark.parametrize("panel", [False, True])
def test_a_multiplexer_and_optional_steps_change_nothing(panel):
    y = pd.concat({i: series(40, i) for i in range(2)}).to_frame() if panel else Y
    choices = [("seasonal", NaiveForecaster(sp=12)), ("theta", THETA)]
    inside = MultiplexForecaster(choices, selected_forecaster="theta")
    log = MultiplexTransformer([Differencer(), LogTransformer()], "LogTransformer")
    switched = OptionalPassthrough(Differencer(), passthrough=True) * log * inside
    for bare, composite in ((THETA, inside), (LogTransformer() * THETA, switched)):
        bare, composite = (wrap(each).fit(y, fh=FH) for each in (bare, composite))
        assert composite.replay_ == "replayed"
        assert_frame_equal(composite.predict_interval(), bare.predict_interval())


@pytest.mark.parametrize("options", [{}, {"aggfunc": "median"}, {"weights": [1, 2, 5]}], ids=str)
def test_an_ensemble_is_replayed(options, fits):
    members = [("drift", DRIFT), ("mean", MEAN), ("changes", Differencer() * MEAN)]
    assert_as_refitted(EnsembleForecaster(members, **options), Y, fits)


def test_an_ensemble_with_learned_weights_is_replayed():
    model = AutoEnsembleForecaster([("a", DRIFT), ("b", MEAN)], method="inverse-variance")
    assert wrap(model).fit(Y).replay_ == "replayed"


@pytest.mark.parametrize("method", ["linear", "nearest", "bfill", "ffill", "constant"])
def test_an_imputer_is_replayed_through_gaps_with_no_later_value(method):
    y = Y.mask(np.isin(np.arange(60), [0, 20, 50, 53, 54, 57]))
    model = Imputer(method, value=90.0) * DRIFT
    replayed, refitted = (wrap(model, warmup=12, refit_every=k).fit(y) for k in ("auto", 1))
    assert replayed.replay_ == "replayed"
    assert_frame_equal(replayed.past_errors(), refitted.past_errors())


@pytest.mark.parametrize("method", ["drift", "mean", "median"])
def test_an_imputer_that_learns_is_replayed_with_what_it_learned(method):
    y = Y.mask(np.isin(np.arange(60), [5, 48, 49, 55]))
    model = Imputer(method) * MEAN
    errors = wrap(model, warmup=0, refit_every=None).fit(y[:50]).update(y[50:]).past_errors()
    filled = Imputer(method).fit(y[:50]).transform(y)
    expected = (y - filled.rolling(4).mean().shift())[50:].dropna()
    assert_allclose(errors.query("step == 1")["error"], expected)


@pytest.mark.parametrize(
    "model",
    slow_except(
        [
            ReconcilerForecaster(DRIFT, "ols"),
            ReconcilerForecaster(LogTransformer() * MEAN, "wls_str", return_totals=False),
            ReconcilerForecaster(MEAN, "td_share"),
            Aggregator() * LogTransformer() * MEAN * Reconciler("wls_str"),
            OptimalReconciler() * (LogTransformer() * DRIFT),
        ],
        0,
        3,
    ),
    ids=range(5),
)
def test_a_reconciler_is_replayed(model, fits):
    assert_as_refitted(model, hierarchy(30), fits)


def test_a_reconciler_that_learns_from_residuals_is_replayed():
    model = wrap(ReconcilerForecaster(NaiveForecaster(), "mint_shrink")).fit(hierarchy(30))
    assert model.replay_ == "replayed"
    assert model.past_errors()["cutoff"].nunique() == 15


@pytest.mark.parametrize(
    "step",
    [
        StandardScaler(),
        DateTimeFeatures(manual_selection=["month_of_year"], keep_original_columns=True),
        FourierFeatures([12], [1], keep_original_columns=True),
    ],
    ids=type,
)
@pytest.mark.parametrize("dates", [False, True])
def test_a_pipeline_of_x_is_replayed_as_it_would_forecast(step, dates):
    y = Y.to_timestamp() if dates else Y
    X = pd.DataFrame({"x": y + np.random.default_rng(1).normal(size=60)})
    model = step ** YfromX(Ridge())
    wrapper = wrap(model, warmup=0, refit_every=None).fit(y[:50], X[:50]).update(y[50:], X[50:])
    assert wrapper.replay_ == "replayed"
    expected = y[50:] - model.fit(y[:50], X[:50]).predict(range(1, 11), X[50:])
    errors = wrapper.past_errors()
    assert_allclose(errors["error"], expected[errors["time"]])


@pytest.mark.parametrize("model", [Croston(), LogTransformer() * TrendForecaster()], ids=type)
def test_a_quick_model_is_refitted_at_every_cutoff(model):
    errors = wrap(model).fit(Y).past_errors().query("step == 1")
    expected = [Y.iloc[t] - model.clone().fit(Y[:t]).predict(1).item() for t in range(30, 60)]
    assert_allclose(errors["error"], expected)


def test_a_short_pool_is_backtested_on_its_later_half_and_refitted_as_it_grows(fits):
    y = pd.concat({i: series(24, i) for i in range(12)}).to_frame()
    with warnings.catch_warnings(action="ignore"):
        model = wrap(SARIMAX((0, 1, 1), trend="n"), horizon=4, coverage=0.95).fit(y)
    first = min(fits)
    assert sorted({cutoff - first for cutoff in fits}) == [0, 5, 12]
    own = model.compare().set_index("rival").loc["own"]
    assert own["rival_coverage"] > 0.8  # the model is right for these data
    assert 0.6 < own["ratio"] < 1.2


def test_the_backtest_starts_where_the_model_first_works_and_warns_only_if_it_was_asked_for_more():
    reducer = make_reduction(Ridge(), window_length=20)
    with warnings.catch_warnings(action="error", category=UserWarning):
        model = wrap(reducer).fit(Y[:36])
    assert model.past_errors()["cutoff"].min() == Y.index[20]
    with pytest.warns(UserWarning, match="failed at 5 of 21 warm-up cutoffs"):
        wrap(reducer, warmup=20).fit(Y[:36])


def own_widths(model):
    return model.compare().query("rival == 'own'")["rival_width"].to_numpy()


def test_every_door_compares_with_the_very_interval_that_the_model_gave():
    law, levels = lognorm(1.0), np.array([0.6, 0.95])
    lower, upper = law.interval(levels)
    y = law.rvs(50, random_state=0)
    arrays, ones = O2CPCalibrator(1, coverage=levels), np.ones((50, 1))
    given = dict(zip([0.2, 0.025, 0.8, 0.975], np.r_[lower, upper], strict=True))
    arrays.run(y, ones, quantiles={level: value * ones for level, value in given.items()})
    table, (outcomes, forecasts) = TableCalibrator(levels), tables(y[None], 1)
    names = ["m-lo-60", "m-lo-95", "m-hi-60", "m-hi-95"]
    table.run(outcomes, forecasts.assign(m=1.0, **dict(zip(names, given.values(), strict=True))))
    assert_allclose([own_widths(arrays), own_widths(table)], [upper - lower] * 2)

    skewed, y = LogTransformer() * NaiveForecaster("mean"), pd.Series(y)
    model = wrap(skewed, coverage=levels, horizon=1, warmup=0).fit(y[:49]).update(y[49:])
    own = skewed.fit(y[:49]).predict_interval(1, coverage=levels.tolist())
    assert_allclose(own_widths(model), np.diff(own)[0, ::2])


def var_bounds(y):
    return StatsmodelsVAR(y).fit(1).forecast_interval(y[-1:], 3, alpha=0.2)[1:]


def vecm_bounds(y):
    return vecm.VECM(y).fit().predict(3, alpha=0.2)[1:]


@pytest.mark.parametrize("names", [["z", "a"], [0, 1], ["low", "lower"]], ids=str)
@pytest.mark.parametrize(
    ("model", "bounds"),
    [
        (VAR(1), var_bounds),
        (VECM(), vecm_bounds),
        (LogTransformer() * VECM(), lambda y: np.exp(vecm_bounds(np.log(y)))),
    ],
    ids=["VAR", "VECM", "log VECM"],
)
def test_own_intervals_that_sktime_mislabels_are_read_from_statsmodels(model, bounds, names):
    values = [1000, 50] + [30, 1] * walks(2, 60).T
    assert_own_bounds(model, pd.DataFrame(values, columns=names), *bounds(values))


@pytest.mark.parametrize(
    "model",
    [DynamicFactor(), ColumnEnsembleForecaster([("a", THETA, "a"), ("z", MEAN, "z")])],
    ids=type,
)
@pytest.mark.filterwarnings("ignore")
def test_own_intervals_of_several_columns_are_read_by_label(model):
    y = pd.DataFrame([1000, 50] + [30, 1] * walks(2, 60).T, columns=["z", "a"])
    own = model.clone().fit(y).predict_interval(FH, coverage=0.8)
    lower, upper = (own.xs(side, axis=1, level=2)[["z", "a"]] for side in ("lower", "upper"))
    assert_own_bounds(model, y, lower.to_numpy(float), upper.to_numpy(float))


def assert_own_bounds(model, y, lower, upper):
    wrapper = wrap(model, warmup=0).fit(y, fh=FH)
    runner = runner_of(wrapper)
    held = runner.held.quantiles[()] + wrapper.predict().to_numpy()[..., None]
    assert_allclose([held[..., 2], held[..., 6]], [lower, upper], rtol=1e-6)  # 10% and 90%
