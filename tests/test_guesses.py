"""A guess of X that a prediction was made with is what the next update judges."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import ForecastX, YfromX, make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.boxcox import LogTransformer

from .helpers import assert_same_model, slow_except, wrap

rng = np.random.default_rng(0)
X = pd.DataFrame({"cold": rng.normal(size=700)}, pd.period_range("2020", periods=700, freq="D"))
Y = (100 + 20 * X["cold"] + rng.normal(size=700)).rename("y")
GUESS = X + rng.normal(0, 0.3, X.shape)
FH, REGRESSION = [1, 2, 3], YfromX(LinearRegression())


def fitted(forecaster=REGRESSION, **options):
    return wrap(forecaster, **{"warmup": 6} | options).fit(Y[:60], X[:60], fh=FH)


def errors_from(model, row):
    errors = model.past_errors()
    return errors.loc[errors["cutoff"] == Y.index[row], "error"]


@pytest.mark.parametrize(
    "method",
    [
        *("predict", "predict_interval", "predict_quantiles", "predict_var", "predict_proba"),
        *("predict_total", "predict_band", "predict_paths"),
    ],
)
def test_every_predict_method_leaves_its_guess_to_be_judged_even_after_saving(method):
    model = fitted(whole_path=True, coverage=0.9)
    shown = pickle.loads(pickle.dumps(model)).predict(X=GUESS[60:63])
    getattr(model, method)(X=GUESS[60:63])
    model = pickle.loads(pickle.dumps(model)).update(Y[60:61], X[60:61]).update(Y[61:63], X[61:63])
    assert_allclose(errors_from(model, 59), Y[60:63] - shown)


def test_a_guess_to_predict_teaches_what_the_same_guess_to_update_does():
    asked, told = fitted(warmup=0), wrap(REGRESSION, warmup=0)
    told.fit(Y[:60], pd.concat([X[:60], GUESS[60:63]]), fh=FH)
    for t in range(60, 66):
        asked.predict_interval(X=GUESS[t : t + 3])
        asked.update(Y[t : t + 1], X[t : t + 1])
        told.update(Y[t : t + 1], pd.concat([X[t : t + 1], GUESS[t + 1 : t + 4]]))
    assert_same_model(asked, told, GUESS[66:69])


def test_the_latest_guess_counts_and_none_changes_a_prediction_or_stands_in_for_the_real_x():
    model = fitted()
    before = model.predict_interval(X=X[60:63])
    model.predict(X=5 * GUESS[60:63])
    assert_frame_equal(model.predict_interval(X=X[60:63]), before)
    shown = model.predict(X=GUESS[60:63])
    with pytest.raises(ValueError, match="needs X for the dates"):
        model.predict(X=3 * GUESS[60:61])
    with pytest.raises(ValueError, match="X needs a row for each value"):
        model.update(Y[60:63])
    model.update(Y[58:60], X[58:60])  # which does not move the cutoff
    assert_allclose(errors_from(model.update(Y[60:63], X[60:63]), 59), Y[60:63] - shown)


@pytest.mark.parametrize("rows", slow_except([1, 7], 1))
def test_intervals_around_guesses_cover_at_every_step_and_the_report_agrees(rows):
    """With seven rows an update, most cutoffs are never asked, and have no guess for far steps."""
    model = wrap(REGRESSION, horizon=7, coverage=0.9, refit_every=None)
    model.fit(Y[:100], X[:100], fh=range(1, 8))
    stop, hits = 100 + 70 * rows, []
    for t in range(100, stop, rows):
        bounds = model.predict_interval(X=GUESS[t : t + 7])["y", 0.9]
        hits.append(Y[t : t + 7].between(bounds["lower"], bounds["upper"]).to_numpy())
        model.update(Y[t : t + rows], X[t : t + rows])
    assert np.mean(hits[20:], axis=0).min() > 0.78
    assert np.mean(hits[20:]) == pytest.approx(0.9, abs=0.06)
    report = model.calibration_report().query("phase == 'live' and step == 7")
    judged = np.array(hits)[: report["count"].item(), -1]
    assert report["coverage"].item() == pytest.approx(judged.mean())


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_each_series_of_a_panel_keeps_its_guess_until_its_own_values_come(pooling):
    def panel(data, rows, ids="ab"):
        return pd.concat(dict.fromkeys(ids, pd.DataFrame(data[rows])), names=["id", "day"])

    model = wrap(YfromX(LinearRegression(), pooling=pooling), warmup=6)
    model.fit(panel(Y, np.s_[:60]), panel(X, np.s_[:60]), fh=FH)
    shown = model.predict(X=panel(GUESS, np.s_[60:63]))
    for name in "ab":
        model.update(panel(Y, np.s_[60:63], name), panel(X, np.s_[60:63], name))
    assert_allclose(errors_from(model, 59), (panel(Y, np.s_[60:63]) - shown)["y"])


def test_a_guess_goes_through_pipelines_and_may_lack_what_the_model_forecasts():
    both = X.assign(own=np.arange(700) % 7)
    inner = ForecastX(
        make_reduction(LinearRegression(), window_length=1), NaiveForecaster(), columns=["own"]
    )
    model = (LogTransformer() * wrap(inner, warmup=3)).fit(Y[:60], both[:60], fh=FH)
    shown = model.predict(X=GUESS[60:63])
    model.update(Y[60:63], both[60:63])
    assert_allclose(errors_from(model.forecaster_, 59), Y[60:63] - shown)


@pytest.mark.parametrize("steps", [[1, 2, 3], [1]], ids=["all steps", "one step"])
def test_a_guessed_covariate_is_judged_by_the_interval_that_it_gave(steps):
    promotion = (X > 0.8).set_axis(["promotion"], axis=1)
    y = (rng.normal(size=700) * np.where(promotion["promotion"], 10, 1)) + 0 * Y
    model = wrap(NaiveForecaster("mean"), covariates=["promotion"], coverage=0.9)
    model.fit(y[:200], promotion[:200], fh=steps)
    shown = []
    for t in range(200, 212):
        wrong = ~promotion[t : t + len(steps)]
        shown.append(np.diff(model.predict_interval(X=wrong))[0, 0])
        model.update(y[t : t + 1], promotion[t : t + 1])
    report = model.calibration_report().query("phase == 'live' and step == 1")
    assert report["width"].item() == pytest.approx(np.mean(shown), rel=0.02)
