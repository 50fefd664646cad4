"""An objective sees the forecast, the last widths and the covariates. So can a context."""

import numpy as np
import pandas as pd
import pytest

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.metrics import interval_score
from o2cp_sklearn.objectives import Pinball

from .helpers import assert_same_sets, hit_rate, last_value, series, tables, walk, walks, wrap

Y = walk(80)
X = np.random.default_rng(0).normal(size=(80, 3, 2))


class Spy:
    """A term that has no preference, and keeps the candidates that it saw last."""

    def __init__(self):
        self.all_seen = []  # one for each tail and cutoff

    def __deepcopy__(self, memo):
        return self

    def __call__(self, candidates):
        self.seen = candidates
        if not (self.all_seen and self.all_seen[-1].scenarios is candidates.scenarios):
            self.all_seen.append(candidates)
        return np.zeros(len(candidates.level))


@pytest.mark.parametrize("score", ["learned", "absolute", "signed"])
@pytest.mark.parametrize("recenter", [False, True])
def test_the_situation_is_that_of_the_cutoff(score, recenter):
    spy, options = Spy(), {"conformity_score": score, "recenter": recenter, "coverage": 0.9}
    calibrator = O2CPCalibrator(3, objective=Pinball() + spy, **options)
    sets = calibrator.run(Y, last_value(Y, 3), covariates=X)
    np.testing.assert_allclose(spy.seen.center, sets.center[-1])
    np.testing.assert_allclose(spy.seen.covariates, X[-1])
    previous = [each.previous for each in spy.all_seen[-2 if score == "signed" else -1 :]]
    np.testing.assert_allclose(np.mean(previous, axis=0), (sets.upper - sets.lower)[-2, 0])


def test_a_ball_has_a_centre_in_space_and_no_covariates():
    spy, y = Spy(), walks(2, 50).T
    calibrator = O2CPCalibrator(3, objective=spy, coverage=0.9, conformity_score="euclidean")
    sets = calibrator.run(y, last_value(y, 3))
    np.testing.assert_array_equal(spy.seen.center, [y[-1]] * 3)
    np.testing.assert_allclose(spy.seen.previous, 2 * sets.radius[-2, 0])
    assert spy.seen.covariates.shape == (3, 0)


def test_in_a_pool_each_series_has_its_own_situation():
    def wide_on_offer(candidates):
        wanted = np.where(candidates.covariates[:, 0] > 0, 0.02, 0.2)
        return np.abs(candidates.level - wanted).sum(axis=1)

    y, forecasts = tables(walks(12, 40))
    forecasts["offer"] = 1.0 * (forecasts.unique_id % 2 == forecasts.ds % 2)
    model = TableCalibrator(objective=wide_on_offer, covariates=["offer"], coverage=0.9)
    result = model.run(y, forecasts).query("cutoff > 15")
    width = (result["m-hi-90"] - result["m-lo-90"]).groupby([result.offer, result.unique_id]).mean()
    assert (width[1] > 1.3 * width[0]).all()


def test_the_estimator_shows_the_x_of_the_prediction():
    def wide_on_offer(candidates):
        return np.abs(candidates.level - 0.2 + 0.19 * candidates.covariates[:, 0]).sum(axis=1)

    y = series(60)
    X = pd.DataFrame({"offer": 1.0 * (np.arange(63) % 5 == 0)}, series(63).index)
    model = wrap(objective=wide_on_offer, covariates=["offer"], coverage=0.9).fit(y, X[:60])
    on, off = (np.diff(model.predict_interval([1, 2, 3], X[60:] * 0 + x)) for x in (1, 0))
    assert (on > 1.3 * off).all()


@pytest.mark.slow
@pytest.mark.parametrize("price", [1, 1e9])
@pytest.mark.parametrize("method", ["aci", "cpid"])
def test_coverage_survives_an_objective_that_reads_the_situation(method, price):
    def hostile(candidates):
        """Never change while the forecast is positive, and be as narrow as can be otherwise."""
        wanted = np.where(candidates.center > 0, candidates.previous, 0)
        return price * np.abs(candidates.width - wanted).sum(axis=1)

    y = np.random.default_rng(0).standard_t(3, size=5000) * np.repeat([1, 20, 2, 50, 5], 1000)
    calibrator = O2CPCalibrator(1, method=method, objective=Pinball() + hostile, coverage=0.9)
    assert hit_rate(calibrator.run(y, last_value(y, 1)), y) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "NaN"), (np.zeros((2, 2)), "shape")])
def test_a_bad_cost_is_named_and_loses_nothing(bad, cause):
    def fragile(candidates):
        cost = np.abs(candidates.width - candidates.previous).sum(axis=1)
        if candidates.center[0] < 1000:
            return 0.01 * cost
        return bad if np.ndim(bad) else cost + bad

    hurt, whole = (O2CPCalibrator(3, objective=Pinball() + fragile, coverage=0.9) for _ in range(2))
    for calibrator in (hurt, whole):
        calibrator.run(Y[:60], last_value(Y[:60], 3), covariates=X[:60])
    with pytest.raises(ValueError, match=f"objective fragile.*{cause}"):
        hurt.run(Y[60:62], [[0] * 3, [2000] * 3], covariates=X[60:62])
    rest = Y[60:], last_value(Y[60:], 3)
    assert_same_sets(hurt.run(*rest, covariates=X[60:]), whole.run(*rest, covariates=X[60:]))


def embedding(last, forecast, covariates):
    return covariates[0]


def test_a_context_chooses_neighbours_by_the_covariates():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (1501, 2))
    y = (np.exp(2 * x[:, 0] * x[:, 1]) * rng.normal(size=1501))[:-1]  # neither tells alone

    def score(context):
        calibrator = O2CPCalibrator(1, context=context, coverage=0.9, n_neighbors=60)
        sets = calibrator.run(y, np.zeros((1500, 1)), covariates=x[1:, None])
        return interval_score(y[501:], sets.lower[500:-1, 0, 0], sets.upper[500:-1, 0, 0], 0.9)

    assert score(embedding) < 0.9 * score(lambda last, forecast: last)


def test_a_context_takes_gaps_in_the_covariates_but_not_their_absence():
    gaps = X.copy()
    gaps[::7, 0], gaps[::11] = np.nan, np.nan
    sets = O2CPCalibrator(3, context=embedding).run(Y, last_value(Y, 3), covariates=gaps)
    assert np.isfinite(sets.upper[5:]).all()
    with pytest.raises(ValueError, match="context takes covariates"):
        O2CPCalibrator(3, context=embedding).run(Y, last_value(Y, 3))


def test_an_optional_argument_of_that_name_is_left_alone():
    def context(last, forecast, covariates=2.0):
        return covariates * forecast

    own, plain = (
        O2CPCalibrator(3, context=each).run(Y, last_value(Y, 3), covariates=X)
        for each in (context, lambda last, forecast: 2.0 * forecast)
    )
    assert_same_sets(own, plain)
