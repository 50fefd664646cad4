"""A model's own quantiles in, and calibrated ones out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import lognorm, norm

from o2cp_sklearn import O2CPCalibrator, TableCalibrator, metrics
from o2cp_sklearn.distribution.network import LEVELS, NORMAL
from o2cp_sklearn.distribution.own import own_quantiles
from o2cp_sklearn.methods import ACI

from .helpers import BOUNDS, assert_finite_and_nested, hit_rate, tables, targets, walks

DECILES = [k / 10 for k in range(1, 10)]
RNG = np.random.default_rng(0)
# The size and the direction of the skew change at random, and only the model knows them.
SIZE = np.exp(0.5 * RNG.normal(size=1502)) * RNG.choice([-1, 1], 1502)
SKEWED = lognorm(0.8, loc=-1)
Y = (SIZE * SKEWED.rvs(1502, random_state=RNG))[:1500]
AHEAD, ZEROS = targets(SIZE, 2)[:1500], np.zeros((1500, 2))


def true(level):
    return AHEAD * SKEWED.ppf(np.where(AHEAD > 0, level, 1 - level))


OWN = {level: true(level) for level in DECILES}


def score(lower, upper, coverage=0.8):
    return metrics.interval_score(targets(Y, 2)[300:], lower[300:], upper[300:], coverage)


def run(own, **options):
    return O2CPCalibrator(2, **{"coverage": 0.8} | options).run(Y, ZEROS, quantiles=own)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({0.1: 5 + 2 * norm.ppf(0.1), 0.9: 5 + 2 * norm.ppf(0.9)}, 2 * NORMAL),
        ({0.9: 5 + 2 * norm.ppf(0.1), 0.1: 5 + 2 * norm.ppf(0.9)}, 2 * NORMAL),
        ({0.1: -np.inf, 0.3: np.nan, 0.9: 5 + 2 * norm.ppf(0.9)}, 2 * NORMAL),
        ({0.5: 6, 0.95: 6 + norm.ppf(0.95)}, 1 + NORMAL),
        (
            {0.25: 5 + norm.ppf(0.25), 0.75: 5 + 3 * norm.ppf(0.75)},
            NORMAL * (1 + 2 * (LEVELS > 0.5)),
        ),
        ({0.1: 7, 0.9: 7}, 2 + 0 * NORMAL),
        ({0.1: np.nan, 0.9: np.inf}, np.nan * NORMAL),
    ],
    ids=["normal", "crossed", "missing", "median", "skewed", "equal", "none"],
)
def test_own_quantiles_are_read_on_the_normal_score(given, expected):
    given = {level: np.array([value]) for level, value in given.items()}
    assert_allclose(own_quantiles(np.array([5.0]), given)[0], expected, atol=1e-12)


def test_a_heavy_tail_goes_on_growing_beyond_the_deciles():
    given = {level: SKEWED.ppf([level]) for level in DECILES}
    assert_allclose(own_quantiles(np.zeros(1), given)[0, -2:], SKEWED.ppf([0.95, 0.99]), rtol=0.03)


@pytest.mark.parametrize("kind", ["learned", "signed"])
def test_true_quantiles_stay_about_as_good_and_their_skew_is_used(kind):
    half = (OWN[0.9] - OWN[0.1]) / 2
    told, width_only = (run(own, conformity_score=kind) for own in (OWN, {0.1: -half, 0.9: half}))
    told, width_only = (score(s.lower[:, 0], s.upper[:, 0]) for s in (told, width_only))
    assert told < 1.02 * score(OWN[0.1], OWN[0.9])
    assert told < 0.9 * width_only


def test_quantiles_of_the_wrong_size_are_stretched_and_useless_ones_dropped():
    narrow = run({level: own / 3 for level, own in OWN.items()})
    assert score(narrow.lower[:, 0], narrow.upper[:, 0]) < 1.05 * score(OWN[0.1], OWN[0.9])
    junk, plain = run({0.1: 50 * ZEROS - 100, 0.9: np.exp(3 * AHEAD[::-1])}), run(None)
    assert score(junk.lower[:, 0], junk.upper[:, 0]) < 1.01 * score(
        plain.lower[:, 0], plain.upper[:, 0]
    )


def test_levels_beyond_the_models_own_keep_their_coverage():
    sets = run(OWN, coverage=[0.95, 0.99])
    assert_allclose(hit_rate(sets, Y, 300).mean(axis=1), [0.95, 0.99], atol=0.015)


def test_crossed_equal_missing_and_infinite_quantiles_stop_nothing():
    rng, own = np.random.default_rng(1), {}
    for level, values in OWN.items():
        faults = [values, -values, ZEROS, np.nan + ZEROS, np.inf + ZEROS, ZEROS - 1e200]
        own[level] = np.choose(rng.choice(6, ZEROS.shape, p=[0.5, *[0.1] * 5]), faults)
    sets = run(own, coverage=[0.5, 0.9])
    assert_finite_and_nested(sets, 2)
    assert_allclose(hit_rate(sets, Y, 300).mean(axis=1), [0.5, 0.9], atol=0.02)


def test_tables_runs_and_steps_give_the_same_intervals():
    own = {level: values[:150] for level, values in OWN.items()}
    sets = O2CPCalibrator(2, coverage=0.9).run(Y[:150], ZEROS[:150], quantiles=own)
    y, forecasts = tables(Y[None, :150], horizon=2)
    forecasts = forecasts.assign(m=0.0, **{str(level): q.ravel() for level, q in own.items()})
    got = TableCalibrator().run(y, forecasts)
    assert_allclose(got[BOUNDS].T, [sets.lower.ravel(), sets.upper.ravel()])
    calibrator = O2CPCalibrator(2, coverage=0.9)
    for t in range(150):
        last = calibrator.step(Y[t], ZEROS[t], quantiles={p: q[t] for p, q in own.items()})
    assert_array_equal(last.upper, sets.upper[-1])


def test_scaled_scores_take_their_scale_from_the_quantiles():
    options = {"coverage": 0.8, "conformity_score": "scaled", "objective": None}
    given = O2CPCalibrator(2, **options).run(Y, ZEROS, scale=(OWN[0.9] - OWN[0.1]) / 2)
    assert_allclose(run({0.1: OWN[0.1], 0.9: OWN[0.9]}, **options).upper, given.upper)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ([OWN[0.1]], "must be a dict"),
        ({10: OWN[0.1]}, "key of quantiles must be.*between 0 and 1"),
        ({0.1: OWN[0.1][:5]}, r"quantiles\[0.1\] must have shape \(1500, 2\), got \(5, 2\)"),
    ],
)
def test_bad_quantiles_are_named(own, message):
    with pytest.raises(ValueError, match=message):
        run(own)


ASKED = [0.02, 0.3, 0.45, 0.5, 0.55, 0.95]
COLUMNS = ["m-q-2", "m-q-30", "m-q-45", "m-q-50", "m-q-55", "m-q-95"]


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "aci"}, {"objective": None}, {"method": ACI(0.5), "objective": None}],
    ids=["default", "aci", "cpid alone", "aci with empty sets"],
)
def test_each_quantile_keeps_its_own_rate_under_drift_and_none_cross(options):
    rng, regime = np.random.default_rng(0), np.arange(4000) // 500
    values = (1 + 9 * (regime % 2)) * rng.exponential(size=4000) + 3 * (regime % 3)
    y, forecasts = tables(values[None], horizon=2)
    calibrator = TableCalibrator(quantiles=ASKED, **options)
    got = calibrator.run(y, forecasts.assign(m=1.0)).query("cutoff > 2").dropna(subset="y")
    assert calibrator.conformity_score_ == "signed"
    assert np.isfinite(got[COLUMNS]).all(axis=None)
    assert (np.diff(got[[COLUMNS[0], "m-lo-90", *COLUMNS[1:]]]) >= 0).all()
    assert_allclose(got[COLUMNS].ge(got.y, axis=0).mean(), ASKED, atol=0.015)
    assert_array_equal(got["m-q-95"], got["m-hi-90"])


def test_on_counts_a_quantile_lies_between_the_rates_with_and_without_ties():
    y, forecasts = tables(np.random.default_rng(0).poisson(0.7, (20, 300)).astype(float), 1)
    calibrator = TableCalibrator(quantiles=ASKED, support=(0, None), whole_numbers=True)
    got = calibrator.run(y, forecasts.assign(m=0.7)).query("cutoff > 20").dropna(subset="y")
    assert (got[COLUMNS] % 1 == 0).all(axis=None)
    assert (np.diff(got[COLUMNS]) >= 0).all()
    assert (got[COLUMNS].gt(got.y, axis=0).mean() < np.add(ASKED, 0.015)).all()
    assert (got[COLUMNS].ge(got.y, axis=0).mean() > np.subtract(ASKED, 0.015)).all()


def test_quantiles_add_only_their_own_columns_and_go_on_after_saving():
    y, forecasts = tables(walks(12, 40))
    options, early = {"quantiles": [0.5, 0.975], "whole_path": True}, forecasts.cutoff < 30
    once, calibrator = TableCalibrator(**options).run(y, forecasts), TableCalibrator(**options)
    first = calibrator.run(y[y.ds < 30], forecasts[early])
    second = pickle.loads(pickle.dumps(calibrator)).run(y, forecasts[~early])
    pd.testing.assert_frame_equal(pd.concat([first, second]).sort_index(), once)
    added = [f"m-{kind}{side}-90" for kind in ("", "total-", "band-") for side in ("lo", "hi")]
    added += ["m-q-50", "m-q-97.5", "m-total-q-50", "m-total-q-97.5"]
    assert once.columns[5:].tolist() == ["m-unvouched", *added]
    assert np.isfinite(once.query("cutoff > 0").iloc[:, 6:]).all(axis=None)
    assert calibrator.calibration_report().level.dropna().unique().tolist() == [0.9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": [50]}, "quantiles must be.*between 0 and 1"),
        ({"quantiles": [0.5], "conformity_score": "learned"}, "each tail.*Use 'signed'"),
        ({"quantile_cols": {0.1: "low"}}, "quantile_cols must give each model's columns"),
        ({"quantile_cols": {"m": {"low": 0.1}}}, "level in quantile_cols"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        TableCalibrator(**options)
