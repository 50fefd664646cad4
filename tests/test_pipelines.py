"""Transformers before and after the wrapper."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.compose import MultiplexForecaster, TransformedTargetForecaster
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import LogLoss
from sktime.pipeline import make_pipeline
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.boxcox import BoxCoxTransformer, LogTransformer
from sktime.transformations.compose import OptionalPassthrough
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import ExponentTransformer
from sktime.transformations.func_transform import FunctionTransformer
from sktime.transformations.hierarchical.aggregate import Aggregator
from sktime.transformations.hierarchical.reconcile import Reconciler
from sktime.transformations.impute import Imputer
from sktime.utils.estimator_checks import check_estimator

from o2cp_sklearn import ConformalMultiStepForecaster, ConformalPipeline
from o2cp_sklearn.metrics import IntervalScore

from .helpers import hierarchy, series, widths, wrap

Y, FH, MEAN = series(90), [1, 2, 3], NaiveForecaster("mean")
BEFORE = [
    *(Differencer(), Imputer(), ExponentTransformer(-1), BoxCoxTransformer(bounds=(0, 2))),
    *(Deseasonalizer(sp=12), Detrender(), OptionalPassthrough(Differencer())),
]
pytestmark = pytest.mark.filterwarnings("ignore:NotImplementedWarning")


def walked(model):
    return model.fit(Y[:86], fh=FH).update(Y[86:87]).update(Y[87:])


@pytest.mark.parametrize("step", [*BEFORE, LogTransformer(), StandardScaler()], ids=type)
def test_a_transformer_before_the_wrapper_acts_as_it_does_inside(step):
    outside, inside = walked(step * wrap(MEAN)), walked(wrap(step * MEAN))
    assert_allclose(outside.predict(), (step * MEAN).fit(Y).predict(FH))
    assert_frame_equal(outside.predict_interval(), inside.predict_interval())
    assert_frame_equal(outside.predict_var(), inside.predict_var())


def test_a_differencer_before_it_gives_the_interval_of_a_random_walk_after_updates():
    y = series(305)
    model = (Differencer() * wrap(MEAN, horizon=12)).fit(y[:300], fh=[1, 12]).update(y[300:])
    intervals = model.predict_interval()
    assert widths(intervals).ravel() == pytest.approx(3.29 * np.sqrt([1, 12]), rel=0.3)
    assert intervals.iloc[0].mean() == pytest.approx(y.iloc[-1], abs=0.5)


def test_every_way_of_chaining_gives_one_pipeline_under_sktimes_names():
    log, scaler, difference = LogTransformer(), StandardScaler(), Differencer()
    inside = walked(wrap(log * (TabularToSeriesAdaptor(scaler) * (difference * MEAN))))
    for model in (
        log * scaler * difference * wrap(MEAN),
        log * (scaler * (difference * wrap(MEAN))),
        make_pipeline(log, scaler, difference, wrap(MEAN)),
    ):
        assert (
            model.get_params().keys()
            == TransformedTargetForecaster(model.steps).get_params().keys()
        )
        loaded = pickle.loads(pickle.dumps(walked(model.clone())))
        assert_allclose(loaded.predict_interval(), inside.predict_interval())


def test_the_pipeline_shows_its_fitted_transformers_and_a_failed_update_leaves_its_cutoff():
    step = BoxCoxTransformer(bounds=(-5, 5))
    model = walked(step * wrap(MEAN, support=(0, None)))
    assert model.get_fitted_params()["BoxCoxTransformer__lambda"] == step.fit(Y).lambda_
    assert_allclose(model.transform(Y), step.transform(Y))
    with pytest.raises(ValueError, match="infinite"):
        model.update(np.inf * series(91)[90:])
    assert model.cutoff[0] == model.update(Y[:5]).cutoff[0] == Y.index[-1]
    with pytest.raises(TypeError, match="must be a ConformalMultiStepForecaster"):
        ConformalPipeline([step, MEAN]).fit(Y)


def test_a_search_reaches_the_transformer_the_wrapper_and_its_model():
    grid = {
        "Differencer__lags": [1, 12],
        "ConformalMultiStepForecaster__method": ["aci"],
        "ConformalMultiStepForecaster__forecaster__strategy": ["mean"],
    }
    cv = ExpandingWindowSplitter(fh=FH, initial_window=75, step_length=6)
    options = {"scoring": IntervalScore(), "error_score": "raise", "backend": None}
    model = Differencer(3) * wrap(NaiveForecaster(), own_quantiles=False)
    search = ForecastingGridSearchCV(model, cv, grid, strategy="update", **options).fit(Y, fh=FH)
    winner = wrap(Differencer(1) * MEAN, method="aci", own_quantiles=False).fit(Y, fh=FH)
    assert_frame_equal(search.predict_interval(), winner.predict_interval())


@pytest.mark.parametrize("power", [2, -1])
def test_a_map_after_the_wrapper_takes_the_whole_distribution_along(power):
    model = walked(Imputer() * wrap() * ExponentTransformer(power))
    plain = walked(Imputer() * wrap())
    assert_allclose(model.predict(), plain.predict() ** power)
    assert_allclose(model.predict_interval(), np.sort(plain.predict_interval() ** power))
    alpha, law = np.array([0.1, 0.5, 0.8]), model.predict_proba()
    mirrored = (alpha if power > 0 else 1 - alpha).tolist()
    quantiles = model.predict_quantiles(alpha=alpha)
    assert_allclose(quantiles, plain.predict_quantiles(alpha=mirrored) ** power)
    assert_allclose(law.quantile(alpha.tolist()), quantiles)
    slope = power * plain.predict_proba().mean() ** (power - 1.0)
    assert_allclose(model.predict_var(), slope**2 * plain.predict_var(), rtol=0.03)


def test_a_map_after_it_that_folds_gives_the_quantiles_of_the_result():
    y = pd.Series(np.random.default_rng(0).normal(size=1000))
    model = (wrap(MEAN) * FunctionTransformer(np.abs)).fit(y, fh=1)
    got = model.predict_quantiles(alpha=[0.25, 0.5, 0.9]).to_numpy()[0]
    assert got == pytest.approx(stats.halfnorm.ppf([0.25, 0.5, 0.9]), rel=0.15)


def test_a_map_after_it_serves_each_series_and_column():
    y = pd.concat({i: pd.DataFrame({"u": series(30, i), "v": -series(30, 9)}) for i in range(2)})
    plain, model = (
        each.fit(y, fh=FH) for each in (wrap(), wrap() * FunctionTransformer(np.negative))
    )
    expected = -plain.predict_interval().iloc[:, [1, 0, 3, 2]]
    assert_allclose(model.predict_interval(), expected)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (Differencer(), "Differencer, after the wrapper, combines several dates"),
        (FunctionTransformer(np.cumsum), "predict_total"),
        (FunctionTransformer(lambda y: np.sqrt(y - Y.iloc[-1])), r"support=\(0, None\)"),
    ],
    ids=["differences", "sums", "domain"],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bounds_that_cannot_go_through_a_later_step_are_refused(step, message):
    model = (wrap() * step).fit(Y, fh=FH)
    assert_allclose(model.predict(), (wrap().forecaster * step).fit(Y, fh=FH).predict())
    with pytest.raises(ValueError, match=message):
        model.predict_interval()


def test_a_reconciler_after_it_is_calibrated_with_the_model():
    y = hierarchy(40)
    model = (Aggregator() * wrap(MEAN) * Reconciler("ols")).fit(y, fh=FH)
    inside = wrap(Aggregator() * MEAN * Reconciler("ols")).fit(y, fh=FH)
    assert_frame_equal(model.predict_interval(), inside.predict_interval())
    assert len(model.predict_interval()) == 7 * len(FH)


@pytest.mark.parametrize("step", BEFORE, ids=type)
def test_a_spelled_out_pipeline_that_would_be_wrong_is_refused(step):
    line = rf"Write `{type(step).__name__}\(...\) \* ConformalMultiStepForecaster\(...\)`"
    with pytest.raises(ValueError, match=f"The step 'first' .*{line}"):
        TransformedTargetForecaster([("first", step), ("model", wrap())]).fit(Y)


@pytest.mark.parametrize(
    "model",
    [
        TransformedTargetForecaster([wrap(), Differencer()]),
        Differencer() * MultiplexForecaster([wrap()]),
        Differencer() * (LogTransformer() ** wrap()),
        TransformedTargetForecaster([Differencer(), LogTransformer() * wrap()]),
    ],
    ids=["after", "in a multiplexer", "behind a pipeline of X", "nested"],
)
def test_it_is_refused_wherever_the_step_stands(model):
    with pytest.raises(ValueError, match="The step 'Differencer'"):
        model.fit(Y)


def test_a_spelled_out_pipeline_of_a_log_is_right():
    model = walked(TransformedTargetForecaster([LogTransformer(), wrap()]))
    direct = wrap().fit(np.log(Y[:86]), fh=FH).update(np.log(Y[86:]))
    assert_allclose(model.predict_interval(), np.exp(direct.predict_interval()))
    outcome = model.predict().to_frame()
    assert np.isfinite(LogLoss()(outcome, model.predict_proba()))


def test_a_spelled_out_pipeline_of_a_scaler_is_right():
    scaler = TabularToSeriesAdaptor(StandardScaler(with_mean=False))
    model = walked(TransformedTargetForecaster([scaler, wrap()]))
    assert_allclose(model.predict_interval(), walked(wrap()).predict_interval())


def test_rows_of_an_array_follow_the_cutoff():
    def pipeline():
        return Differencer() * wrap(MEAN) * ExponentTransformer(2)

    values = Y.to_numpy()
    from_arrays = pipeline().fit(values[:86], fh=FH).update(values[86:])
    from_series = pipeline().fit(Y[:86], fh=FH).update(Y[86:])
    assert_allclose(from_arrays.predict().ravel(), from_series.predict())
    assert from_arrays.predict_interval().index.tolist() == [90, 91, 92]
    assert isinstance(from_arrays.predict(), np.ndarray)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("before", [True, False])
def test_a_pipeline_passes_sktimes_checks(before):
    wrapper, step = ConformalMultiStepForecaster.create_test_instance(), ExponentTransformer()
    results = check_estimator(step * wrapper if before else wrapper * step, verbose=False)
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}
