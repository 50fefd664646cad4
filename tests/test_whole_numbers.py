"""Bounds for counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from o2cp_sklearn import O2CPCalibrator, TableCalibrator

from .helpers import assert_finite_and_nested, covered, hit_rate, tables, wrap

RNG = np.random.default_rng(0)
RATE = np.exp(np.sin(np.arange(1500) / 60))
Y, FORECASTS = RNG.poisson(RATE).astype(float), np.c_[RATE, RATE]


def test_bounds_move_inwards_and_cover_the_same():
    y = 20 * Y + RNG.integers(20, size=len(Y))
    plain, whole = (
        O2CPCalibrator(2, coverage=0.9, whole_numbers=flag).run(y, 20 * FORECASTS + 9.3)
        for flag in (False, True)
    )
    assert_array_equal([whole.lower, whole.upper], [np.ceil(plain.lower), np.floor(plain.upper)])
    assert_array_equal(hit_rate(whole, y), hit_rate(plain, y))
    assert_array_equal(whole.center, plain.center)


@pytest.mark.parametrize("kind", ["learned", "signed", "absolute"])
def test_every_set_holds_an_integer_and_is_judged_as_issued(kind):
    options = {"coverage": [0.5, 0.6, 0.9], "support": (0, None), "conformity_score": kind}
    sets = O2CPCalibrator(2, whole_numbers=True, **options).run(Y, FORECASTS)
    assert_finite_and_nested(sets, 5)
    assert (sets.lower[5:] % 1 == 0).all() & (sets.upper[5:] % 1 == 0).all()
    assert not np.signbit(sets.lower[5:]).any()
    assert_allclose(hit_rate(sets, Y).mean(axis=1), options["coverage"], atol=0.025)


def test_a_set_that_would_hold_none_takes_the_integer_nearest_the_forecast():
    plain, whole = (
        O2CPCalibrator(2, coverage=0.1, conformity_score="learned", whole_numbers=flag).run(
            Y[:60], FORECASTS[:60]
        )
        for flag in (False, True)
    )
    none = (np.ceil(plain.lower) > np.floor(plain.upper)) & (whole.radius < 0.01 + plain.radius)
    assert none.sum() > 10
    nearest = np.rint(FORECASTS[:60, None])[none]
    assert_array_equal([whole.lower[none], whole.upper[none]], [nearest, nearest])


def test_a_table_reports_what_it_showed_and_rounds_totals_and_bands():
    y, forecasts = tables(RNG.poisson(0.6, (30, 60)).astype(float))
    calibrator = TableCalibrator([0.5, 0.9], whole_numbers=True, whole_path=True, support=(0, None))
    got = calibrator.run(y, forecasts.assign(m=0.6)).dropna(subset="m-lo-50")
    assert (got.filter(regex="-(lo|hi)-") % 1 == 0).all(axis=None)
    report = calibrator.calibration_report().query("level == 0.5")
    assert np.average(report.coverage, weights=report["count"]) == pytest.approx(
        covered(got, 50).mean()
    )


def test_the_estimator_rounds_every_level_and_path_but_not_its_forecast():
    inner = wrap().forecaster.set_params(window_length=7)
    model = wrap(inner, whole_numbers=True, whole_path=True).fit(pd.Series(Y[:200]), fh=[1, 2, 3])
    assert_allclose(model.predict(), Y[193:200].mean())
    quantiles = model.predict_quantiles(alpha=[0.03, 0.27, 0.49, 0.5, 0.77, 0.97])
    assert (np.diff(quantiles) >= 0).all()
    for frame in (quantiles, model.predict_total(), model.predict_paths(50)):
        assert (frame % 1 == 0).all(axis=None)


def test_a_value_that_is_no_whole_number_is_refused():
    y = np.r_[Y[:20], 2.5]
    with pytest.raises(ValueError, match=r"2\.5, which is no whole number"):
        O2CPCalibrator(2, whole_numbers=True).run(y, FORECASTS[:21])
    with pytest.raises(ValueError, match=r"row 20: y is 2\.5, which is no whole number"):
        TableCalibrator(whole_numbers=True).run(*tables(y[None]))
    with pytest.raises(ValueError, match="'euclidean' ball"):
        O2CPCalibrator(2, whole_numbers=True, conformity_score="euclidean")
