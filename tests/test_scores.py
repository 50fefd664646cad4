"""Signed, scaled and vector scores, recentring and the support."""

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster

from o2cp_sklearn import O2CPCalibrator, metrics

from .helpers import (
    DEFAULT_METHOD_FIRST,
    assert_finite_and_nested,
    hit_rate,
    last_value,
    series,
    shared,
    targets,
    widths,
    wrap,
)


@pytest.mark.parametrize("method", DEFAULT_METHOD_FIRST)
def test_signed_scores_split_the_misses_evenly_on_skewed_demand(method):
    y = np.random.default_rng(0).lognormal(size=5000)
    calibrator = O2CPCalibrator(2, method=method, conformity_score="signed", coverage=[0.1, 0.8])
    sets, truth = calibrator.run(y, np.full((5000, 2), y.mean())), targets(y, 2)
    assert np.abs((truth < sets.lower[:, 1]).mean(axis=0) - 0.1).max() < 0.015
    assert np.abs((truth > sets.upper[:, 1]).mean(axis=0) - 0.1).max() < 0.015
    assert_finite_and_nested(sets, start=2)


def test_a_signed_quantile_is_exceeded_as_often_as_it_says():
    y = pd.Series(np.random.default_rng(0).lognormal(size=700))
    model = wrap(NaiveForecaster("mean"), horizon=1, refit_every=None).fit(y[:100], fh=1)
    first = model.predict_quantiles(alpha=0.8).iloc[0, 0]
    walked = model.update_predict_interval(y[100:], coverage=0.6)
    assert walked["upper"][0] == pytest.approx(first)
    assert (walked["y"] > walked["upper"]).mean() == pytest.approx(0.2, abs=0.025)
    assert model.predict_quantiles(alpha=np.arange(1, 20) / 20).iloc[0].is_monotonic_increasing


def test_scaled_scores_keep_a_models_own_spread_and_mend_its_size():
    rng = np.random.default_rng(0)
    sd = rng.choice([1.0, 10.0], size=3001)
    y = (sd * rng.normal(size=3001))[:-1]
    calibrator = O2CPCalibrator(1, conformity_score="scaled", coverage=0.9)
    sets = calibrator.run(y, np.zeros((3000, 1)), scale=0.3 * sd[1:, None])
    ratio = (sets.radius.ravel() / sd[1:])[500:]
    assert [ratio[sd[501:] == size].mean() for size in (1, 10)] == pytest.approx([1.645] * 2, 0.08)
    with pytest.raises(ValueError, match="scale must be positive"):
        calibrator.step(0, [0], scale=[0])


def test_scaled_scores_recalibrate_the_flu_ensemble_across_its_pauses():
    table = shared("data/flu_ensemble_forecasts.csv.gz", dtype={"location": str})
    admissions = shared("data/flu_admissions.csv.gz", dtype={"location": str})
    ours, theirs = [], []
    for location, rows in table.groupby("location"):
        y = admissions[admissions["location"] == location].set_index("date")["admissions"]
        # Horizon 0 is the week after the last one seen. Weeks with no forecast stay NaN.
        wide = rows.pivot(index="reference_date", columns="horizon").reindex(y.index).shift(-1)
        low, median, high = (wide[name].to_numpy(float) for name in ("q05", "median", "q95"))
        calibrator = O2CPCalibrator(4, coverage=0.9, conformity_score="scaled", support=(0, None))
        sets = calibrator.run(y, median, scale=np.maximum(high - low, 1))
        later, truth = y.index >= "2024-11", targets(y.to_numpy(), 4)
        ours.append(metrics.coverage(truth[later], sets.lower[later, 0], sets.upper[later, 0]))
        theirs.append(metrics.coverage(truth[later], low[later], high[later]))
    assert abs(np.mean(ours) - 0.9) < min(0.05, abs(np.mean(theirs) - 0.9))


def test_the_estimator_scales_by_the_wrapped_models_spread():
    y = series(120)
    options = {"objective": None, "method": "aci", "warmup": 60}
    model = wrap(NaiveForecaster(), conformity_score="scaled", **options).fit(y, fh=[1, 2, 3])
    spread = model._panel.groups[(), ("y",)].members[(), ("y",)].issued.scale
    own = widths(NaiveForecaster().fit(y).predict_interval([1, 2, 3], coverage=0.8)).ravel() / 2
    np.testing.assert_allclose(spread, own)
    plain = wrap(conformity_score="absolute", **options).fit(y, fh=[1, 2, 3])
    np.testing.assert_allclose(
        widths(model.predict_interval()), widths(plain.predict_interval()), 0.2
    )
    with pytest.raises(ValueError, match="intervals of its own"):
        wrap(TrendForecaster(), conformity_score="scaled").fit(y)


@pytest.mark.parametrize("recenter", [False, True])
@pytest.mark.parametrize("method", DEFAULT_METHOD_FIRST)
def test_balls_cover_across_many_short_tracks(method, recenter):
    rng = np.random.default_rng(0)
    calibrator = O2CPCalibrator(
        2, method=method, conformity_score="euclidean", coverage=0.9, recenter=recenter
    )
    hits, radii = [], []
    for _ in range(150):
        track = rng.uniform(-1e3, 1e3, size=2) + rng.normal(size=(20, 2)).cumsum(axis=0)
        sets = calibrator.new_sequence().run(track, track[:, None].repeat(2, axis=1))
        hits.append(
            np.linalg.norm(track[2:] - sets.center[:-2, 1], axis=1) <= sets.radius[:-2, 0, 1]
        )
        radii.append(sets.radius[:, 0, 1])
    assert np.mean(hits) == pytest.approx(0.9, abs=0.015)
    assert np.mean(radii[20:]) == pytest.approx(np.sqrt(2 * -2 * np.log(0.1)), rel=0.1)


def test_the_estimators_interval_is_the_box_around_its_region():
    y = pd.DataFrame({"east": series(seed=1), "north": series(seed=2)})
    model = wrap(conformity_score="euclidean").fit(y[:70], fh=[1, 3])
    walked = model.update_predict_interval(y[70:][["north", "east"]])
    region, box = model.predict_region(coverage=[0.5, 0.9]), model.predict_interval(coverage=0.9)
    np.testing.assert_allclose(region["center"], y.iloc[[-1, -1]])
    for name in y:
        center, radius = region["center", name], region["radius", 0.9]
        np.testing.assert_allclose(box[name, 0.9], np.c_[center - radius, center + radius])
    report = model.calibration_report().query("phase == 'live' and level == 0.9")
    np.testing.assert_allclose(report["coverage"], walked.groupby("step")["covered"].mean())
    with pytest.raises(ValueError, match="euclidean"):
        wrap().fit(y).predict_region(1)


def test_recentring_removes_a_bias_and_leaves_a_good_forecast_alone():
    y = np.random.default_rng(0).normal(size=2000)
    for bias in (0, 5):
        sets = O2CPCalibrator(3, coverage=0.9, recenter=True).run(y, np.full((2000, 3), bias))
        assert np.sqrt(np.mean(sets.center[500:] ** 2)) < 0.2 + 0.05 * bias
        assert sets.radius[500:].mean() == pytest.approx(1.645, rel=0.08)
        assert np.abs(hit_rate(sets, y) - 0.9).max() < 0.015


def test_predict_returns_the_recentred_forecast():
    y = series(200) + 5 * np.arange(200)
    model = wrap(recenter=True).fit(y, fh=[1, 2, 3])
    np.testing.assert_allclose(model.predict() - y.iloc[-1], [5, 10, 15], atol=1.5)
    lower, upper = model.predict_interval().to_numpy().T
    assert model.predict().between(lower, upper).all()
    assert (lower > y.iloc[-1]).all()


def test_the_support_keeps_counts_from_going_negative_and_changes_no_hit():
    y = np.random.default_rng(0).poisson(1.0, size=500).astype(float)
    free, clipped = (
        O2CPCalibrator(2, support=s).run(y, last_value(y, 2)) for s in (None, (0, None))
    )
    assert free.lower[2:].min() < 0
    np.testing.assert_array_equal(clipped.lower, np.maximum(free.lower, 0))
    np.testing.assert_array_equal(clipped.upper, np.maximum(free.upper, 0))
    model = wrap(support=(0, None)).fit(pd.Series(np.r_[y[:80], 0]), fh=1)
    assert model.predict_quantiles(alpha=[0.03, 0.05]).to_numpy().tolist() == [[0, 0]]
