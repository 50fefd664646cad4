"""Intervals, quantiles, the variance and `predict_proba` are read from one distribution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.methods import ACI, CPID
from o2cp_sklearn.objectives import MonotoneWidths, Pinball

from .helpers import series, tables, walk, walks, widths, wrap

DRIFT = pd.Series(2.0 * np.arange(600) + walk(600), name="y")  # 6 steps on: mean 12, variance 6
TRUTH = stats.norm(DRIFT.iloc[-1] + 12, 6**0.5)
ALPHA = [0.002, 0.03, 0.1, 0.25, 0.47, 0.5, 0.52, 0.8, 0.95, 0.999]
pytestmark = pytest.mark.filterwarnings("ignore:Coverage .* lies outside", "ignore:An interval of")


def at(law, value):
    return pd.DataFrame(value, law.index, law.columns)


@pytest.fixture(scope="module")
def biased():
    return wrap(NaiveForecaster(), horizon=6).fit(DRIFT, fh=[6])


def test_around_a_biased_forecast_quantiles_and_the_variance_are_the_outcomes(biased):
    alpha = [0.05, 0.25, 0.5, 0.75, 0.95]
    assert TRUTH.cdf(biased.predict_quantiles(alpha=alpha).iloc[0]) == pytest.approx(alpha, abs=0.2)
    assert biased.predict_var().iloc[0, 0] == pytest.approx(6, rel=0.4)
    assert biased.predict().item() < biased.predict_interval().iloc[0, 0]


def test_one_argument_gives_intervals_that_hold_the_forecast(biased):
    model = biased.clone().set_params(conformity_score="learned").fit(DRIFT, fh=[6])
    lower, upper = model.predict_interval(coverage=0.5).iloc[0]
    assert lower <= model.predict().item() <= upper


def test_the_density_is_that_of_the_cdf_and_gives_the_moments_and_the_crps(biased):
    law, x = biased.predict_proba(), np.linspace(*TRUTH.interval(1 - 1e-12), 801)
    one = law.iat[0, 0]
    density, cdf = (np.array([method(value) for value in x]) for method in (one.pdf, one.cdf))
    step = x[1] - x[0]
    assert_allclose(density.cumsum() * step, cdf, atol=0.01)
    assert one.mean() == pytest.approx(x @ density / density.sum(), abs=0.02)
    assert one.var() == pytest.approx((x - one.mean()) ** 2 @ density * step, rel=0.02)
    crps = np.square(cdf - (x >= x[450])).sum() * step
    assert CRPS()(at(law, x[450]), law) == pytest.approx(crps, rel=0.02)
    assert LogLoss()(at(law, TRUTH.mean()), law) == pytest.approx(TRUTH.entropy() - 0.5, abs=0.4)
    assert 50 < LogLoss()(at(law, 0.0), law) < np.inf


COUNTS = pd.Series(np.random.default_rng(0).poisson(0.7, 200) * 1.0)
CASES = {
    "defaults": (series(200), {}),
    "one level": (series(200), {"coverage": 0.9}),
    "error bars": (series(200), {"conformity_score": "learned"}),
    "a limit": (COUNTS, {"support": (0, None)}),
    "small counts": (COUNTS.clip(0, 3), {"support": (0, 3), "whole_numbers": True}),
    "large, biased counts": ((30 * DRIFT[:200]).round(), {"whole_numbers": True}),
    "constant": (0 * COUNTS + 7, {}),
    "a panel of columns": (
        pd.concat({i: pd.DataFrame({"u": series(40, i), "v": series(40, 5)}) for i in range(2)}),
        {},
    ),
}


@pytest.mark.parametrize(("y", "options"), CASES.values(), ids=CASES)
def test_all_predictions_agree_and_the_log_loss_is_finite(y, options):
    model = wrap(**options).fit(y, fh=[1, 3])
    law, quantiles = model.predict_proba(), model.predict_quantiles(alpha=ALPHA)
    assert_allclose(law.quantile(ALPHA), quantiles, rtol=1e-9, atol=1e-9)
    assert_allclose(model.predict_quantiles(alpha=[0.05, 0.95]), model.predict_interval())
    assert_allclose(law.var(), model.predict_var(), atol=1e-20)
    for alpha in ALPHA:
        x = law.ppf(at(law, alpha))
        assert np.isfinite(law.log_pdf(x)).all(axis=None)
        if np.ptp(y.to_numpy()) > 0:
            assert (law.cdf(x) >= alpha - 1e-6).all(axis=None)
            assert (law.cdf(x) - law.pmf(x) <= alpha + 1e-6).all(axis=None)
    assert_allclose(law.iloc[[1], [-1]].var(), model.predict_var().iloc[[1], [-1]], atol=1e-20)


def test_the_chances_of_counts_are_those_of_the_process():
    counts = pd.Series(np.random.default_rng(0).poisson(3, 2000) * 1.0)
    model = wrap(NaiveForecaster("mean"), support=(0, None), whole_numbers=True).fit(counts, fh=1)
    law = model.predict_proba().iat[0, 0]
    chances = np.array([law.pdf(k) for k in range(20)])
    assert chances.sum() == pytest.approx(1, abs=1e-6)
    assert_allclose(chances.cumsum(), stats.poisson.cdf(range(20), 3), atol=0.15)


def test_every_door_keeps_each_tails_rate_by_default():
    y = np.random.default_rng(0).lognormal(size=3000)
    sets = O2CPCalibrator(1, coverage=0.8).run(y, np.zeros((3000, 1)))
    below, above = y[1:] < sets.lower[:-1, 0, 0], y[1:] > sets.upper[:-1, 0, 0]
    assert [below.mean(), above.mean()] == pytest.approx([0.1, 0.1], abs=0.01)
    table = TableCalibrator()
    table.run(*tables(walks(1, 5)))
    assert table.conformity_score_ == wrap().fit(series(20)).conformity_score_ == "signed"


@pytest.mark.parametrize(
    "option",
    [
        *({"objective": None}, {"radius": 0}, {"context": "forecast"}),
        {"context": lambda last, forecast: forecast},
        *({"method": ACI(infinite=True)}, {"method": CPID(literal=True)}),
    ],
    ids=lambda option: next(iter(option)),
)
@pytest.mark.parametrize("score", ["auto", "absolute"])
def test_no_option_switches_the_learned_distribution_off(option, score):
    def contrast(**options):
        """How much wider the intervals are at the weekend, whose errors are far larger."""
        calibrator = O2CPCalibrator(1, coverage=0.9, sp=7, conformity_score=score, **options)
        sets = calibrator.run(y, np.zeros((420, 1)))
        width = (sets.upper - sets.lower)[209:-1, 0, 0]
        return np.median(width[weekend[210:]]) / np.median(width[~weekend[210:]])

    weekend = np.tile([False] * 5 + [True] * 2, 60)
    y = np.where(weekend, 3, 0.1) * np.random.default_rng(0).normal(size=420)
    assert contrast(**option) == pytest.approx(contrast(), rel=0.35)
    assert contrast(**option) > 8 * contrast(objective=None, plain_errors=True)


def test_an_objective_sees_the_width_of_the_whole_interval():
    def at_most_nine(candidates):
        return np.maximum(candidates.width - 9, 0).sum(axis=1)

    model = wrap(NaiveForecaster(), horizon=8, coverage=0.9, warmup=30)
    free = widths(model.fit(DRIFT, fh=range(1, 9)).predict_interval())
    capped = model.set_params(objective=Pinball() + at_most_nine).fit(DRIFT, fh=range(1, 9))
    assert free.max() > 9 >= widths(capped.predict_interval()).max() - 1e-9
    assert widths(capped.predict_interval()).max() > 8
    growing = model.set_params(objective=Pinball() + MonotoneWidths(100)).fit(DRIFT, fh=range(1, 9))
    assert_allclose(widths(growing.predict_interval()), free, rtol=0.3)


@pytest.mark.filterwarnings("error:There is no finite forecast")
@pytest.mark.parametrize("whole_numbers", [False, True])
def test_a_whole_distribution_comes_with_no_warning(whole_numbers):
    law = wrap(whole_numbers=whole_numbers).fit(series(40).round(), fh=[1, 2]).predict_proba()
    assert (law.quantile([0.3, 0.9]) % 1 == 0).all(axis=None) == whole_numbers
