"""Totals, bands and sample paths, through all three doors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.methods import ACI

from .helpers import BOUNDS, last_value, series, tables, targets, walk, walks, wrap

Y = walk(1500) * np.repeat([1, 1, 5], 500)
H, LEVELS = 4, [0.5, 0.9]


def core(y=Y, **options):
    calibrator = O2CPCalibrator(H, **{"coverage": LEVELS, "whole_path": True} | options)
    return calibrator, calibrator.run(y, last_value(y, H))


def inside(bounds, truth):
    return ((bounds.lower <= truth[:, None]) & (truth[:, None] <= bounds.upper))[20:-H]


@pytest.mark.parametrize(
    "options",
    [{}, {"conformity_score": "signed", "recenter": True}, {"method": "aci", "objective": None}],
)
def test_totals_and_bands_cover_are_nested_and_leave_the_steps_alone(options):
    _, sets = core(**options)
    truth = targets(Y, H)
    assert_allclose(
        inside(sets.total, truth.cumsum(axis=1)).mean(axis=0).T, [LEVELS] * H, atol=0.03
    )
    assert_allclose(inside(sets.band, truth).all(axis=2).mean(axis=0), LEVELS, atol=0.03)
    for bounds in (sets.total, sets.band):
        ends = np.concatenate([bounds.lower[H:, ::-1], bounds.upper[H:]], axis=1)
        assert np.isfinite(ends).all()
        assert (np.diff(ends, axis=1) >= -1e-9).all()
    assert (sets.band.upper >= sets.upper - 1e-9).all()
    assert_array_equal(sets.upper[:200], core(Y[:200], whole_path=False, **options)[1].upper)


def test_the_total_of_independent_errors_grows_as_their_root():
    y = np.random.default_rng(0).normal(size=1500)
    sets = O2CPCalibrator(H, coverage=0.9, whole_path=True).run(y, np.zeros((1500, H)))
    half = (sets.total.upper[500:, 0] - sets.total.lower[500:, 0]) / 2
    assert_allclose(half.mean(axis=0), 1.645 * np.sqrt([1, 2, 3, 4]), rtol=0.08)


@pytest.mark.slow
def test_outcomes_just_outside_each_band_are_paid_back():
    calibrator, y, hits = O2CPCalibrator(1, coverage=0.9, whole_path=True), 1.0, []
    for t in range(2000):
        upper = calibrator.step(y, [0.0]).band.upper.item()
        y = min(1.01 * upper + 0.01, 50.0) if t > 5 else np.sin(t)
        hits.append(y <= upper)
    assert np.mean(hits) > 0.85


def test_support_bounds_the_band_and_its_multiples_the_total():
    y = np.random.default_rng(0).binomial(3, 0.5, 300).astype(float)
    _, sets = core(y, support=(0, 3))
    assert (sets.band.lower.min(), sets.band.upper.max(), sets.total.lower.min()) == (0, 3, 0)
    assert_array_equal(sets.total.upper.max(axis=(0, 1)), [3, 6, 9, 12])


def test_paths_agree_with_the_intervals_move_together_and_change_nothing():
    calibrator, sets = core(Y[:900])
    before, paths = pickle.dumps(calibrator), calibrator.sample_paths(5000)
    share = ((sets.lower[-1, :, None] <= paths) & (paths <= sets.upper[-1, :, None])).mean(axis=1)
    assert_allclose(share.T, [LEVELS] * H, atol=0.01)
    assert_allclose(np.corrcoef(paths.T)[0], np.sqrt(1 / np.arange(1, 5)), atol=0.08)
    assert pickle.dumps(calibrator) == before
    assert_array_equal(pickle.loads(before).sample_paths(5000), paths)
    assert not np.allclose(*(core(Y[:60], random_state=s)[0].sample_paths(9) for s in (1, 2)))


@pytest.mark.parametrize(("pooling", "count"), [("local", 1), ("global", 3)])
def test_every_door_gives_the_same_intervals_totals_and_bands(pooling, count):
    values = walks(count, 60)
    y, forecasts = tables(values)
    options = {"coverage": 0.9, "whole_path": True, "sp": 4}
    table = TableCalibrator(pooling=pooling, **options)
    got = table.run(y, forecasts[forecasts.cutoff >= 19]).query("cutoff == 59")
    panel = y.set_index(["unique_id", "ds"])
    model = wrap(pooling=pooling, warmup=30, own_quantiles=False, **options)
    model.fit(panel.query("ds < 50"), fh=[1, 2, 3])
    model = pickle.loads(pickle.dumps(model)).update(panel.query("ds >= 50"))
    for kind, method in [
        ("", model.predict_interval),
        ("total-", model.predict_total),
        ("band-", model.predict_band),
    ]:
        assert_allclose(method(), got[[f"m-{kind}lo-90", f"m-{kind}hi-90"]], rtol=1e-6)
    counts = (
        model.calibration_report()
        .groupby(["unique_id", "step"])[["total_count", "band_count"]]
        .sum()
    )
    assert_array_equal(counts, table.calibration_report()[["total_count", "band_count"]])
    assert_allclose(
        model.predict_paths(4000).quantile(0.95, axis=1),
        got["m-hi-90"],
        atol=0.1 * np.diff(got[BOUNDS]).max(),
    )
    if pooling == "local":
        made = last_value(np.where(np.arange(60) < 19, np.nan, values[0]), 3)
        sets = O2CPCalibrator(3, **options).run(values[0], made)
        assert_allclose(sets.total.upper[-1, 0], got["m-total-hi-90"])
        assert_allclose(sets.band.lower[-1, 0], got["m-band-lo-90"])


def test_a_pool_covers_reports_it_and_goes_on_nightly():
    y, forecasts = tables(walks(100, 40))
    once, nightly = (TableCalibrator(whole_path=True) for _ in range(2))
    got = once.run(y, forecasts)
    parts = [nightly.run(y, forecasts[forecasts.cutoff < 38])]
    for night in (38, 38, 39):
        nightly = pickle.loads(pickle.dumps(nightly))
        parts.append(nightly.run(y, forecasts[forecasts.cutoff == night]))
    assert_frame_equal(pd.concat(parts[:1] + parts[2:]).sort_index(), got)

    got = got.query("1 <= cutoff < 37")
    cutoffs = [got.unique_id, got.cutoff]
    band = got.y.between(got["m-band-lo-90"], got["m-band-hi-90"]).groupby(cutoffs).all()
    total = got.y.groupby(cutoffs).cumsum().between(got["m-total-lo-90"], got["m-total-hi-90"])
    assert band.loc[:, 10:].mean() == pytest.approx(0.9, abs=0.03)
    assert total[got.cutoff >= 10].mean() == pytest.approx(0.9, abs=0.025)
    report = once.calibration_report().query("step == 3")
    assert report.total_coverage.mean() == pytest.approx(total[got.ds - got.cutoff == 3].mean())
    assert report.band_coverage.mean() == pytest.approx(band.mean())


def test_a_missing_outcome_holds_up_what_includes_it_until_it_comes():
    y = series(70)

    def counts(model):
        report = model.calibration_report().query("phase == 'live'")
        return report.total_count.tolist(), report.band_count.sum()

    model = wrap(NaiveForecaster(), whole_path=True, coverage=0.9).fit(y[:60])
    assert counts(model.update(y[60:].drop(y.index[64]))) == ([9, 7, 5], 5)
    assert counts(model.update(y[60:])) == counts(model.update(y[60:])) == ([10, 9, 8], 8)


def test_what_has_no_meaning_is_refused_by_name():
    calibrator, sets = core(Y[:20], whole_path=False)
    model = wrap().fit(series(30), fh=1)
    asks = (lambda: sets.total, lambda: sets.band, calibrator.sample_paths)
    for ask in (*asks, model.predict_total, model.predict_band, model.predict_paths):
        with pytest.raises(ValueError, match="whole_path=True"):
            ask()
    with pytest.raises(ValueError, match=r"whole_path.*euclidean"):
        core(conformity_score="euclidean")
    with pytest.raises(ValueError, match=r"whole_path.*infinite=True"):
        core(method=ACI(infinite=True))
    with pytest.raises(ValueError, match="tracked levels only"):
        model.set_params(whole_path=True).fit(series(30), fh=1).predict_total(coverage=0.85)
