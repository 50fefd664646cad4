"""Each family's replay against the model's own forecasts, and the warm-up that uses them."""

import re
import subprocess
import sys
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler
from sktime.datasets import load_airline
from sktime.forecasting.arima import ARIMA, AutoARIMA, StatsModelsARIMA
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.boxcox import BoxCoxTransformer, LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import ExponentTransformer
from sktime.transformations.impute import Imputer
from sktime.transformations.summarize import WindowSummarizer
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from o2cp_sklearn.forecaster.models.replay import replay_of

from .helpers import ROOT, series, wrap

pytestmark = pytest.mark.filterwarnings("ignore")
Y, FH = load_airline()[:70], np.arange(1, 15)
REDUCER = make_reduction(Ridge(), window_length=4)
GLOBAL = make_reduction(Ridge(), window_length=4, pooling="global")
# These have no parameters to hold, or hold them under their own update.
MOVING = [
    NaiveForecaster(sp=12),
    NaiveForecaster("mean", sp=4, window_length=10),
    NaiveForecaster("drift", window_length=9),
    SARIMAX((1, 1, 0), (0, 1, 1, 4), trend="t"),
    StatsModelsARIMA((1, 0, 1)),
    REDUCER,
    *(make_reduction(Ridge(), s, window_length=4) for s in ("direct", "multioutput", "dirrec")),
    LogTransformer() * Deseasonalizer(sp=12) * REDUCER,
    Imputer() * BoxCoxTransformer() * TabularToSeriesAdaptor(StandardScaler()) * REDUCER,
]
STALE = [
    AutoETS(trend="add", seasonal="mul", sp=12),
    AutoETS(error="mul", trend="mul", damped_trend=True),
    ExponentialSmoothing(trend="add", damped_trend=True, seasonal="add", sp=12, use_boxcox=True),
    ExponentialSmoothing(),
    ThetaForecaster(sp=12),
    ARIMA((1, 1, 1)),
    AutoARIMA(max_p=2, max_q=2),
    Differencer([1, 12]) * REDUCER,
    Differencer(na_handling="drop_na") * NaiveForecaster("mean"),
    Detrender() * NaiveForecaster(),
]


@pytest.mark.parametrize(
    "model", MOVING + STALE, ids=lambda model: " ".join(repr(model).split())[:60]
)
def test_a_replay_gives_the_models_own_forecast_and_reads_no_later_row(model):
    fitted = model.clone().fit(Y[:60], fh=FH)
    replay, cutoffs = replay_of(fitted), np.array([59, 64, 69])
    forecasts = replay.forecasts(Y.to_numpy(), cutoffs, len(FH))
    assert_allclose(forecasts[0], fitted.predict(), rtol=1e-7)
    changed = replay.forecasts(np.r_[Y[:65], 2 * Y[65:]], cutoffs, len(FH))
    assert_allclose(changed[:2], forecasts[:2], rtol=1e-12)
    assert not np.allclose(changed[2], forecasts[2])
    if any(model is other for other in MOVING):
        assert_allclose(
            forecasts[1], fitted.update(Y[60:65], update_params=False).predict(), rtol=1e-7
        )


def test_between_refits_smoothing_follows_its_recursion():
    model = wrap(ExponentialSmoothing(smoothing_level=0.3), refit_every=None).fit(Y[:60], fh=1)
    level = model.predict().item()
    for value in Y[60:]:
        level += 0.3 * (value - level)
    assert_allclose(model.update(Y[60:]).predict([1, 9]), level)


PANEL = pd.concat({i: series(70, i)[3 * i :] for i in range(3)}, names=["id", "t"]).to_frame()


@pytest.mark.parametrize(
    ("model", "y", "count"),
    [
        (ThetaForecaster(sp=12), Y, 3),
        (GLOBAL, PANEL, 3),
        (LogTransformer() * make_reduction(Ridge(), "direct", 4, pooling="global"), PANEL, 3),
        (TrendForecaster(), Y, 21),
    ],
)
def test_a_known_family_is_fitted_a_few_times_and_sees_no_later_row(model, y, count, fits):
    def errors(y):
        return wrap(model, warmup=20).fit(y).past_errors().loc[lambda table: table.time <= last]

    last = y.index.get_level_values(-1)[-8]
    expected = errors(y)
    assert len(fits) == count
    later = np.where(y.index.get_level_values(-1) > last, 2, 1)
    assert_frame_equal(errors(y.mul(later, axis=0)), expected)


def test_a_replay_that_disagrees_with_the_model_is_not_used(fits, monkeypatch):
    family = type(replay_of(NaiveForecaster()))
    monkeypatch.setattr(
        family, "forecasts", lambda self, y, cutoffs, h, X: np.ones((len(cutoffs), h))
    )
    errors = wrap(NaiveForecaster(), warmup=10).fit(Y).past_errors()
    assert len(fits) == 11
    assert_allclose(errors.query("step == 1")["error"], Y.diff()[-10:])


def test_refits_show_a_bar_with_the_time_left(capsys):
    wrap(TrendForecaster(), warmup=5, verbose=True).fit(Y)
    assert "Forecasting:   0%" in (shown := capsys.readouterr().err)
    assert "<" in shown


X = pd.DataFrame(np.random.default_rng(0).normal(size=(70, 2)), Y.index, ["cold", "wind"])
WITH_X = [
    YfromX(Ridge()),
    *(make_reduction(Ridge(), s, window_length=4) for s in ("recursive", "direct", "multioutput")),
    GLOBAL,
    LogTransformer() * REDUCER,
    SARIMAX((1, 1, 0), trend="t"),
    StatsModelsARIMA((1, 0, 1), trend="ct"),
]


@pytest.mark.parametrize("model", [*WITH_X, ARIMA((1, 1, 0))], ids=lambda m: type(m).__name__)
def test_a_model_with_x_is_replayed_as_it_would_forecast(model, fits):
    y = Y + 20 * X["cold"]
    wrapper = wrap(model, refit_every=None, warmup=0).fit(y[:55], X[:55], fh=[1, 2, 3])
    errors = wrapper.update(y[55:60], X[55:60]).update(y[60:66], X[60:66]).past_errors()
    assert fits == fits[:1]
    bare = model.clone().fit(y[:55], X[:55], fh=[1, 2, 3])
    assert_allclose(
        errors.query("cutoff == @y.index[54]")["error"], y[55:58] - bare.predict(X=X[55:58])
    )
    if isinstance(model, ARIMA):  # its update refits
        own = bare._forecaster.arima_res_.append(y[55:59].to_numpy(), X[55:59].to_numpy())
        expected = own.forecast(3, exog=X[59:62].to_numpy())
    else:
        expected = bare.update(y[55:59], X[55:59], update_params=False).predict(X=X[59:62])
        bare.update(y[59:66], X[59:66], update_params=False)
        assert_allclose(wrapper.predict(X=X[66:69]), bare.predict(X=X[66:69]))
    assert_allclose(errors.query("cutoff == @y.index[58]")["error"], y[59:62] - np.ravel(expected))
    with pytest.raises(ValueError, match="needs X for the dates"):
        wrapper.predict()


@pytest.mark.slow
def test_a_global_replay_reads_no_other_series():
    def errors(bump):
        long, short = PANEL.loc[[0]].copy(), PANEL.loc[[1]][56:]
        long.iloc[65:] += bump
        model = wrap(Differencer(7) * GLOBAL, warmup=12, horizon=7).fit(pd.concat([long, short]))
        return model.past_errors().query("id == 1 and cutoff < @long.index[65][1]")["error"]

    assert len(errors(0)) > 10
    assert_allclose(errors(500), errors(0))


def test_a_series_that_joins_later_is_forecast_by_the_model_itself():
    y = pd.concat({i: series(70, i) for i in range(3)}, names=["id", "t"]).to_frame()
    model = Detrender() * GLOBAL
    wrapper = wrap(model, refit_every=None, warmup=0).fit(y.loc[[0, 1]].groupby(level=0).head(69))
    assert_allclose(wrapper.update(y).predict([1, 2]), model.clone().fit(y).predict([1, 2]))


def test_the_check_of_a_replay_goes_by_the_changes_and_not_by_the_level():
    y = pd.Series(np.cumsum(1 + 0.1 * np.random.default_rng(0).normal(size=50)))
    model = wrap(ExponentialSmoothing(smoothing_level=0.3, remove_bias=True), warmup=5)
    errors = (model.clone().fit(y + level).past_errors()["error"] for level in (0, 1e7))
    assert_allclose(*errors, atol=0.05)


def test_a_window_forgets_a_huge_value():
    y, model = Y.where(np.arange(70) != 45, 1e36), NaiveForecaster("mean", sp=4, window_length=10)
    wrapper = wrap(model, refit_every=None).fit(y[:40]).update(y[40:])
    assert_allclose(wrapper.predict([1, 2, 3]), model.fit(y).predict([1, 2, 3]))


def drawn(rng, **choices):
    return {name: own[rng.integers(len(own))] for name, own in choices.items()}


def drawn_arima(rng):
    options = drawn(
        rng,
        order=[(1, 0, 0), (1, 1, 1), (0, 1, 2)],
        seasonal_order=[(0, 0, 0, 0), (1, 0, 0, 4), (0, 1, 1, 4)],
        trend=["n", "c", "t"],
        **dict.fromkeys(("enforce_stationarity", "concentrate_scale"), (False, True)),
        **dict.fromkeys(("measurement_error", "use_exact_diffuse"), (False, True)),
    )
    hamilton = options["order"][1] + options["seasonal_order"][1] == 0 and bool(rng.integers(2))
    return SARIMAX(**options, hamilton_representation=hamilton, maxiter=5)


def drawn_reducer(rng):
    strategies = ["recursive", "direct", "multioutput", "dirrec"]
    options = drawn(rng, strategy=strategies, window_length=[1, 5], windows_identical=[True, False])
    return make_reduction(Ridge(), **options)


def drawn_pipeline(rng):
    steps = [
        LogTransformer(**drawn(rng, offset=[0, 5], scale=[1, 2])),
        BoxCoxTransformer(**drawn(rng, method=["mle", "fixed"])),
        ExponentTransformer(**drawn(rng, power=[0.5, 2], offset=["auto", 3])),
        Deseasonalizer(**drawn(rng, sp=[4, 12], model=["additive", "multiplicative"])),
        Imputer(**drawn(rng, method=["drift", "mean"])),
    ]
    first, second = rng.choice(len(steps), 2, replace=False)
    return steps[first] * steps[second] * drawn_reducer(rng)


FAMILIES = {
    "naive": lambda rng: NaiveForecaster(
        **drawn(rng, strategy=["last", "mean", "drift"], window_length=[None, 12], sp=[1, 4])
    ),
    "arima": drawn_arima,
    "reducer": drawn_reducer,
    "pipeline": drawn_pipeline,
}


def assert_replayed_as(model, reference):
    """At several cutoffs, and whatever comes after them."""
    cutoffs, y = np.array([49, 50, 57, 63]), Y.to_numpy()
    fitted = model.clone().fit(Y[:50], fh=FH[:6])
    replayed = replay_of(fitted).forecasts(y, cutoffs, 6)
    for i, cutoff in enumerate(cutoffs[1:], start=1):
        assert_allclose(replayed[i], reference(deepcopy(fitted), cutoff), rtol=1e-6)
        changed = np.where(np.arange(len(y)) > cutoff, 3 * y[::-1], y)
        assert_allclose(replay_of(fitted).forecasts(changed, cutoffs, 6)[i], replayed[i], 1e-9)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("family", FAMILIES)
def test_drawn_options_are_replayed_as_the_model_updates(family, seed):
    assert_replayed_as(
        FAMILIES[family](np.random.default_rng(seed)),
        lambda fitted, cutoff: fitted.update(Y[50 : cutoff + 1], update_params=False).predict(),
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", [ExponentialSmoothing, AutoETS])
def test_drawn_smoothing_is_replayed_as_statsmodels_runs_it_on(kind, seed):
    """Its own update takes in no new value, so the reference is its fit with all else fixed."""
    rng = np.random.default_rng(seed)
    form = drawn(rng, trend=[None, "add", "mul"], seasonal=[None, "add", "mul"])
    form["damped_trend"] = bool(form["trend"] and rng.integers(2))

    def reference(fitted, cutoff):
        fit, y = fitted._fitted_forecaster, Y[: cutoff + 1].reset_index(drop=True)
        if kind is AutoETS:
            longer = ETSModel(y, **form, seasonal_periods=4)
            return longer.smooth(np.asarray(fit.params)).forecast(6)
        longer = type(fit.model)(y, **form, seasonal_periods=4)
        return longer.predict(fit.params, len(y), len(y) + 5)

    assert_replayed_as(kind(**form, sp=4), reference)


SUMMARIES = WindowSummarizer(lag_feature={"mean": [[1, 3]]}, n_jobs=1)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (LogTransformer() * REDUCER, "^replayed$"),
        (SARIMAX((1, 1, 0), simple_differencing=True), "^not .*simple_differencing=True"),
        (
            make_reduction(Ridge(), "direct", None, transformers=[SUMMARIES], pooling="global"),
            "transformers=",
        ),
        (Detrender(NaiveForecaster()) * REDUCER, "^not .*a trend by NaiveForecaster"),
        (Imputer(missing_values=0) * REDUCER, "^not .*missing_values=0"),
        (type("Own", (NaiveForecaster,), {})(), "^not .*no replay for Own"),
        (ExponentialSmoothing(remove_bias=True), "^not .*remove_bias=True"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_option_that_is_not_handled_is_not_replayed_and_the_model_says_so(model, said):
    wrapper = wrap(model, warmup=8).fit(Y[:60])
    assert re.search(said, wrapper.replay_)
    assert_allclose(
        wrapper.update(Y[60:]).predict([1, 2, 3]), model.clone().fit(Y, fh=[1, 2, 3]).predict()
    )


def test_the_model_says_what_else_kept_it_from_a_replay():
    assert wrap(REDUCER, refit_every=1).fit(Y).replay_.endswith("between two fits")
    gappy = Y.where(np.arange(70) != 20)
    assert wrap(Imputer("random") * REDUCER).fit(gappy).replay_.endswith("imputed by 'random'")
    assert (
        wrap(LogTransformer() * NaiveForecaster())
        .fit(gappy)
        .replay_.endswith("y has missing values")
    )


def test_a_model_whose_own_update_fails_is_refitted():
    y, model = Y.reset_index(drop=True), SARIMAX((1, 1, 0), simple_differencing=True)
    wrapper = wrap(model, refit_every=None, warmup=0).fit(y[:60], fh=1).update(y[60:63])
    assert_allclose(wrapper.predict(), model.fit(y[:63]).predict(1))


def test_a_mean_is_replayed_over_the_rows_that_a_refit_would_get():
    errors = wrap(NaiveForecaster("mean"), max_train_size=10, horizon=1).fit(Y).past_errors()
    assert_allclose(errors["error"], (Y - Y.rolling(10).mean().shift())[-len(errors) :])


def test_a_class_from_an_older_import_path_is_replayed():
    older = pytest.importorskip("sktime.transformations.series.boxcox").LogTransformer
    assert wrap(older() * REDUCER).fit(Y).replay_ == "replayed"


@pytest.mark.slow
def test_the_package_imports_without_sktimes_private_names():
    script = """
import sktime.forecasting.compose, sktime.utils.parallel, sktime.utils.sklearn
from sktime.performance_metrics.forecasting.probabilistic import _classes
del _classes._BaseProbaForecastingErrorMetric, sktime.utils.sklearn.prep_skl_df
del sktime.utils.parallel.parallelize
import o2cp_sklearn
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
