"""`explain()`: each width as the usual one times its factors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.objectives import MonotoneWidths, Pinball

from .helpers import BOUNDS, tables, walks, wrap

FACTORS = ["conditions", "covariates", "feedback", "objective"]
NOISE = np.random.default_rng(0).normal(size=600)


def explained(y, coverage=0.9, known=None, **options):
    calibrator = O2CPCalibrator(1, coverage=coverage, **options)
    calibrator.run(y, np.zeros((len(y), 1)), covariates=known)
    return calibrator.explain(coverage).iloc[0]


def assert_multiplies_out(why):
    assert np.isfinite(why[FACTORS]).all(axis=None)
    assert_allclose(why.usual * why[FACTORS].prod(axis=1), why.width, rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"objective": None},
        {"method": "aci", "context": "forecast"},
        {"conformity_score": "signed", "recenter": True},
        {"support": (0, None), "whole_numbers": True, "objective": Pinball() + MonotoneWidths()},
    ],
    ids=str,
)
def test_the_factors_multiply_out_to_the_width_that_was_issued(options):
    counts = np.random.default_rng(0).poisson([[0.05], [1], [30]], (3, 80)).astype(float)
    counts[1, -9:] = np.nan  # its latest cutoff is earlier
    calibrator = TableCalibrator([0.5, 0.9], **options)
    table = calibrator.run(*tables(counts))
    latest = table[table.cutoff == table.groupby("unique_id").cutoff.transform("max")]
    why = calibrator.explain().merge(latest[["unique_id", "ds", *BOUNDS]])
    assert len(why) == 9
    assert_allclose(why.width, why["m-hi-90"] - why["m-lo-90"])
    assert_multiplies_out(why)


def test_unchanging_errors_get_the_usual_width():
    why = explained(NOISE)
    assert why.usual == pytest.approx(2 * 1.645, rel=0.08)
    assert_allclose(why[FACTORS].astype(float), 1, atol=0.12)
    assert why.filter(like="share_").sum() == pytest.approx(1)
    assert why.share_own == 0


def test_a_rough_spell_is_put_down_to_the_conditions():
    why = explained(NOISE * np.repeat([1, 4], [594, 6]))  # a longer one would raise `usual`
    assert why.conditions > 1.7
    assert f"{100 * (why.conditions - 1):.0f}% wider because the series is less" in why.reason


@pytest.mark.parametrize("promotion", [False, True])
def test_a_hard_date_is_put_down_to_the_covariates(promotion):
    hard = np.random.default_rng(1).random(601) < 0.2
    hard[-1] = promotion
    why = explained(NOISE * np.where(hard[:-1], 4, 1), known=hard[1:, None, None])
    assert why.covariates > 2 if promotion else why.covariates < 0.9
    assert why.conditions == pytest.approx(1, abs=0.25)


def test_a_run_of_misses_is_put_down_to_the_feedback():
    y = NOISE * np.repeat([1, 4], [570, 30])
    why = explained(y, objective=None, plain_errors=True)
    assert why.usual == pytest.approx(2 * np.sort(np.abs(y[1:]))[539])  # the conformal quantile
    assert "wider because past intervals missed too often" in why.reason
    assert why.conditions == why.covariates == why.objective == 1


def test_an_objective_that_likes_width_is_named():
    why = explained(NOISE[:60], objective=lambda candidates: -candidates.width.sum(axis=1))
    assert why.feedback <= 1 < why.objective  # they pull against each other


def test_good_quantiles_of_the_model_get_their_share():
    size = np.exp(np.random.default_rng(1).normal(size=(601, 1)))
    calibrator = O2CPCalibrator(1, coverage=0.9)
    own = {0.05: -1.645 * size[1:], 0.95: 1.645 * size[1:]}
    calibrator.run(NOISE * size[:-1, 0], np.zeros((600, 1)), quantiles=own)
    assert calibrator.explain().share_own.item() > 0.8


def test_the_estimator_explains_what_it_predicts_for_the_same_x():
    X = pd.DataFrame({"offer": 1.0 * (np.arange(123) % 4 == 0)})
    y = (1 + 8 * X.offer + NOISE[:123] * (1 + 2 * X.offer)).clip(0)
    model = wrap(YfromX(LinearRegression()), covariates=["offer"], support=(0, None))
    model.fit(y[:120], X[:120])
    for steps in (2, 3):
        future = X[120 : 120 + steps]
        why = model.explain(0.85, future)
        intervals = model.predict_interval(range(1, steps + 1), future, coverage=0.85)
        assert why.time.tolist() == intervals.index.tolist()
        assert_allclose(why[["width"]], np.diff(intervals))
        assert_multiplies_out(why)


def test_one_level_at_a_time():
    calibrator = TableCalibrator()
    calibrator.run(*tables(walks(2, 30)))
    with pytest.raises(ValueError, match="one coverage"):
        calibrator.explain([0.5, 0.9])
    with pytest.warns(UserWarning, match="outside the tracked levels"):
        assert (calibrator.explain(0.99).width > calibrator.explain().width).all()
