"""A change of settings loses nothing that was learned."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from o2cp_sklearn import O2CPCalibrator, TableCalibrator, paper_settings
from o2cp_sklearn.objectives import Steady

from .helpers import BOUNDS, covered, hit_rate, last_value, night, tables, walk, walks

Y, FORECASTS = tables(walks(10, 200))
FORECASTS = FORECASTS.assign(odd=FORECASTS.ds % 2, third=FORECASTS.ds % 3 == 0)
TODAY = 170
CHANGES = [
    {"verbose": False, "max_memory": 20},
    {"method": "aci"},
    {"method__step_size": 0.05},
    {"objective": None},
    {"objective": Steady(), "radius": 0.9, "n_neighbors": 50},
    {"window": 100},
    {"sp": 7},
    {"conformity_score": "learned"},
    {"conformity_score": "absolute", "plain_errors": True},
    {"recenter": True, "lookback": 50},
    {"whole_path": True},
    {"covariates": ["odd"], "horizon": 4, "coverage": [0.5, 0.9]},
    {"pooling": "the other"},
]


def width(table):
    return (table["m-hi-90"] - table["m-lo-90"]).groupby(table.unique_id).mean()


def warm(**options):
    calibrator = TableCalibrator(models=["m"], **options)
    return calibrator, calibrator.run(Y[Y.ds < TODAY], FORECASTS[FORECASTS.cutoff < TODAY])


@pytest.fixture(scope="module", params=["global", "local"])
def saved(request):
    calibrator, shown = warm(pooling=request.param)
    return pickle.dumps(calibrator), shown


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: " ".join(change))
def test_any_parameter_can_change(saved, change):
    calibrator, shown = pickle.loads(saved[0]), saved[1]
    report, errors = calibrator.calibration_report(), calibrator.past_errors()
    if "pooling" in change:
        change = {"pooling": "local" if calibrator.pooling == "global" else "global"}
    assert calibrator.set_params(**change) is calibrator
    calibrator = pickle.loads(pickle.dumps(calibrator))
    kept = calibrator.calibration_report().query("level == 0.9 and step <= 3")
    assert_frame_equal(kept[report.columns].reset_index(drop=True), report)
    if "pooling" not in change and "window" not in change:
        assert_frame_equal(calibrator.past_errors(), errors)

    # It goes on as one that had these settings all along, and judges what was shown before.
    later = FORECASTS[FORECASTS.cutoff >= TODAY]
    got, right = calibrator.run(Y, later), calibrator.clone().run(Y, FORECASTS).loc[later.index]
    assert (width(got) / width(right)).mean() == pytest.approx(1, abs=0.05)
    assert not got.filter(like="unvouched").any(axis=None)
    judged = pd.concat([shown, got]).dropna(subset=["y", *BOUNDS])
    report = calibrator.calibration_report().query("level == 0.9")
    assert report["count"].sum() == len(judged)
    assert (report["count"] * report.coverage).sum() == pytest.approx(covered(judged).sum())


def test_a_change_that_touches_no_interval_changes_no_number(saved):
    one, other = (pickle.loads(saved[0]) for _ in range(2))
    other.set_params(**other.get_params() | {"verbose": False, "coverage": [0.9]})
    assert_frame_equal(*(each.run(*night(Y, FORECASTS, TODAY)) for each in (one, other)))


def test_a_list_that_was_edited_in_place_counts_as_a_change():
    levels = [0.9]
    calibrator = warm(coverage=levels)[0]
    levels.append(0.5)
    got = calibrator.reconfigure(coverage=levels).run(*night(Y, FORECASTS, TODAY))
    assert (got["m-hi-50"] < got["m-hi-90"]).all()


def test_clone_and_reset_start_afresh(saved):
    calibrator = pickle.loads(saved[0])
    for fresh in (calibrator.clone(), calibrator.reset()):
        with pytest.raises(ValueError, match="nothing to report"):
            fresh.calibration_report()


def test_covariates_are_matched_by_name_when_some_come_and_go():
    values = np.random.default_rng(0).normal(size=(10, 120)) * np.tile([5, 1, 1], 40)
    y, forecasts = tables(values)
    forecasts = forecasts.assign(m=0.0, odd=forecasts.ds % 2, third=forecasts.ds % 3 == 0)
    calibrator = TableCalibrator(covariates=["odd", "third"], models=["m"])
    calibrator.run(y[y.ds < 100], forecasts[forecasts.cutoff < 100])
    got = calibrator.reconfigure(covariates=["third"]).run(*night(y, forecasts, 100))
    by_date = (got["m-hi-90"] - got["m-lo-90"]).groupby(got.third).mean()
    assert by_date[True] / by_date[False] == pytest.approx(5, rel=0.3)


def test_totals_that_are_open_are_judged_as_shown_when_a_table_becomes_a_pool():
    calibrator, few = TableCalibrator(whole_path=True, models=["m"]), "unique_id < 4"
    first = calibrator.run(Y.query(f"{few} and ds < 60"), FORECASTS.query(f"{few} and cutoff < 60"))
    assert calibrator.pooling_ == "local"
    later = calibrator.run(Y, FORECASTS.query("cutoff >= 60"))
    assert calibrator.pooling_ == "global"
    shown, report = pd.concat([first, later]).dropna(), calibrator.calibration_report()
    total = shown.groupby(["unique_id", "cutoff"]).y.cumsum()
    hits = total.between(shown["m-total-lo-90"], shown["m-total-hi-90"])
    assert (report.total_count * report.total_coverage).sum() == pytest.approx(hits.sum())
    assert (report["count"] * report.coverage).sum() == pytest.approx(covered(shown).sum())
    assert covered(later).mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    "change",
    [
        {"coverage": [0.8, 0.5]},
        {"horizon": 2},
        {"horizon": 5},
        {"method": "dtaci"},
        paper_settings("aci"),
    ],
    ids=lambda change: " ".join(change),
)
def test_arrays_keep_what_they_learned(change):
    y = walk(900)
    calibrator = O2CPCalibrator(3, coverage=[0.5, 0.9])
    calibrator.run(y[:300], last_value(y[:300], 3))
    count = calibrator.calibration_report().query("level == 0.5 and step == 1")["count"].item()
    sets = calibrator.set_params(**change).run(y[300:], last_value(y[300:], calibrator.horizon))
    assert sets.upper.shape == (600, 2, calibrator.horizon)
    assert not sets.unvouched[..., :2].any()
    assert_allclose(hit_rate(sets, y[300:]).mean(axis=1), sets.coverage, atol=0.04)
    report = calibrator.calibration_report()
    assert report.query("level == 0.5 and step == 1")["count"].item() == count + 600


def test_a_number_cannot_become_a_vector():
    calibrator = O2CPCalibrator(1)
    calibrator.step(0.0, [0.0])
    with pytest.raises(ValueError, match="clone"):
        calibrator.set_params(conformity_score="euclidean")
    assert calibrator.conformity_score == "auto"
