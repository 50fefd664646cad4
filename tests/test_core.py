"""What the shared core gives every door: calls that are all or nothing, reports and limits."""

import inspect
import itertools
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.base import load
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster

import o2cp_sklearn
from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.methods import ScoreWindow

from .helpers import hit_rate, last_value, night, series, slow_except, tables, walk, walks, wrap

Y, FORECASTS = tables(walks(12, 60))
VALUES = walk(60)
PANEL = pd.DataFrame(walks(3, 45)).stack().rename_axis(["shop", "t"]).to_frame("y")


def arrays(**options):
    calibrator = O2CPCalibrator(3, **options)
    calibrator.run(VALUES[:50], last_value(VALUES[:50], 3))
    return calibrator


def table(**options):
    calibrator = TableCalibrator(**options)
    calibrator.run(Y[Y.ds < 50], FORECASTS[FORECASTS.cutoff < 50])
    return calibrator


def estimator(**options):
    return wrap(warmup=5, **options).fit(PANEL.query("t < 40"), fh=[1, 2, 3])


def interrupted(call, after):
    """Press Ctrl-C as the package enters its `after`-th function. Return how many it entered."""
    entered, before = itertools.count(), sys.gettrace()

    def trace(frame, *_):
        code = frame.f_code  # Python ignores what is raised as it closes a generator
        ours = (
            o2cp_sklearn.__path__[0] in code.co_filename
            and not code.co_flags & inspect.CO_GENERATOR
        )
        if ours and next(entered) == after:
            raise KeyboardInterrupt

    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(before)
    return next(entered)


CORRECTED = Y[Y.ds.between(48, 50)].assign(y=0.0), FORECASTS[FORECASTS.cutoff == 50]
CALLS = {
    "step": (arrays, lambda model: model.step(1.0, [1.0] * 3)),
    "run": (arrays, lambda model: model.run(VALUES[:9], last_value(VALUES[:9], 3))),
    "new sequence": (arrays, lambda model: model.new_sequence()),
    "set_params": (arrays, lambda model: model.set_params(method="aci")),
    "a night with corrections": (table, lambda model: model.run(*CORRECTED)),
    "reconfigure": (table, lambda model: model.reconfigure(horizon=4, quantiles=[0.2])),
    "forget in a table": (table, lambda model: model.forget([1])),
    "update": (estimator, lambda model: model.update(PANEL.query("38 <= t < 42") + 1)),
    "forget in a panel": (estimator, lambda model: model.forget(1)),
}


def copy(model):
    """One that shares all its attributes, as `copy.copy` of a plain object would."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model))
    return twin


@pytest.mark.parametrize("name", CALLS)
def test_a_call_that_is_interrupted_anywhere_changes_nothing(name):
    make, call = CALLS[name]
    model = make(whole_path=True, method="dtaci")
    before = pickle.dumps(model)
    call(copy(model))  # compiles, and fills caches
    twin = copy(model)
    functions = interrupted(lambda: call(twin), after=-1)
    for after in np.unique(np.linspace(0, functions - 1, 25).astype(int)):
        with pytest.raises(KeyboardInterrupt):
            interrupted(lambda: call(model), after)
        assert pickle.dumps(model) == before


@pytest.mark.parametrize("make", [arrays, table, estimator])
def test_a_save_that_is_cut_short_leaves_the_last_one(make, tmp_path, monkeypatch):
    model, path = make(), str(tmp_path / "model.v1")
    model.save(path).close()

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(zipfile.ZipFile, "open", interrupt)
        with pytest.raises(KeyboardInterrupt):
            model.save(path)
    assert [each.name for each in tmp_path.iterdir()] == ["model.v1.zip"]
    assert_frame_equal(load(path).calibration_report(), model.calibration_report())
    model.save(path).close()


KILLED_JOB = """
import os, sys
from o2cp_sklearn import TableCalibrator
TableCalibrator(0.5).save("model")
def kill(frame, event, call):
    if getattr(call, "__name__", frame.f_code.co_name) == sys.argv[1]:
        os._exit(9)
sys.setprofile(kill)
TableCalibrator(0.8).save("model")
"""


@pytest.mark.parametrize(
    "killed_in", slow_except(["dump", "compress", "fsync", "replace", "nowhere"], 1, 3)
)
def test_a_job_that_is_killed_while_it_saves_leaves_a_whole_file(killed_in, tmp_path):
    job = subprocess.run([sys.executable, "-c", KILLED_JOB, killed_in], cwd=tmp_path)
    outcome = job.returncode, load(str(tmp_path / "model")).coverage
    assert outcome == ((0, 0.8) if killed_in == "nowhere" else (9, 0.5))


def test_arrays_report_what_a_table_of_the_same_forecasts_does():
    calibrator, same = O2CPCalibrator(3, coverage=[0.5, 0.9]), TableCalibrator([0.5, 0.9])
    sets = calibrator.run(VALUES, last_value(VALUES, 3))
    same.run(*tables(VALUES[None]))
    for name in ("calibration_report", "diagnose"):
        expected = getattr(same, name)().drop(columns=["unique_id", "model"])
        assert_frame_equal(getattr(calibrator, name)(), expected)
    assert_allclose(calibrator.calibration_report()["coverage"], hit_rate(sets, VALUES, 1).ravel())
    calibrator.run(np.full(10, np.nan), np.zeros((10, 3)))
    assert calibrator.diagnose()["status"].item() == "no outcomes"


@pytest.mark.parametrize("pooling", ["local", "global"])
@pytest.mark.parametrize("one_model", [False, True])
def test_the_estimator_forgets_a_series_and_takes_it_anew(pooling, one_model):
    reducer = make_reduction(LinearRegression(), window_length=2, pooling="global")
    options = {"forecaster": reducer if one_model else None, "pooling": pooling, "whole_path": True}
    model, whole = estimator(**options), estimator(**options)
    size = len(pickle.dumps(model))
    model = pickle.loads(saved := pickle.dumps(model.forget([0])))
    assert len(saved) < size
    for name in ("calibration_report", "past_errors", "diagnose", "predict_interval"):
        got, expected = getattr(model, name)(), getattr(whole, name)().query("shop > 0")
        assert_frame_equal(got.reset_index(drop=True), expected.reset_index(drop=True))
    others = PANEL.query("t == 40 and shop > 0")
    assert model.update(others).predict_total().index.unique("shop").tolist() == [1, 2]
    report = model.update(PANEL.query("t <= 41")).calibration_report()
    live = report.query("phase == 'live'").groupby("shop")["count"].sum()
    assert live[0] == 0 < live[1]
    assert model.predict_interval().notna().all(axis=None)


def test_a_reconciled_total_goes_on_without_a_series_that_is_forgotten():
    y = pd.concat({"north": PANEL}, names=["region"])
    model = wrap(ReconcilerForecaster(NaiveForecaster(), method="ols"), warmup=3)
    model.fit(y.query("t < 40"), fh=1).forget(("north", 0))
    forecast = model.update(rest := y.query("t == 40 and shop > 0")).predict().y.droplevel("t")
    assert ("north", 0) not in forecast.index
    assert forecast["__total", "__total"] == pytest.approx(rest.y.sum())
    assert model.predict_interval().notna().all(axis=None)


def test_the_estimator_refuses_to_forget_an_unknown_series_or_all():
    model = estimator()
    for ids, message in (([1, 7], "no series 7"), (range(3), "every series")):
        with pytest.raises(ValueError, match=message):
            model.forget(ids)
    assert len(model.predict()) == 9


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_nan_withdraws_a_value_from_a_table_and_a_later_one_takes_its_place(pooling):
    y, forecasts, row = Y[Y.ds < 50], FORECASTS[FORECASTS.cutoff < 50], Y[Y.ds == 45][:1]
    wrong, never, right = (TableCalibrator(pooling=pooling) for _ in range(3))
    wrong.run(y.assign(y=y.y.mask(y.index == row.index[0], -9999)), forecasts)
    never.run(y.drop(row.index), forecasts)
    right.run(y, forecasts)
    for sent, expected in ((row.assign(y=np.nan), never), (row, right)):
        wrong.run(sent, forecasts[:0])
        assert_frame_equal(wrong.past_errors(), expected.past_errors())
        assert wrong.calibration_report()["count"].equals(expected.calibration_report()["count"])


def test_the_estimator_names_each_correction_that_it_cannot_take():
    y = series(100)
    model = wrap(lookback=20, warmup=90).fit(y)
    for row in (10, 20):
        with pytest.warns(UserWarning, match="too late"):
            model.update(y[row : row + 1] + 5)
    with pytest.warns(UserWarning, match="NaN at dates that had a value"):
        model.update(y[-1:] * np.nan)


def test_a_category_too_many_is_refused_as_it_comes_and_blocks_no_later_night():
    calibrator = TableCalibrator(covariates=["campaign"])
    for day in range(8):
        today, plans = night(Y, FORECASTS, day)
        named = plans.assign(campaign=plans.index.astype(str))  # 36 new ones each night
        if day < 5:
            calibrator.run(today, named)
            continue
        with pytest.raises(ValueError, match="more than 200 categories"):
            calibrator.run(today, named)
        calibrator.run(today, plans.assign(campaign="0"))
    assert len(calibrator.calibration_report()) == 3 * len(calibrator.diagnose()) == 36


def test_diagnose_keeps_its_level_when_one_nearer_to_90_is_added():
    calibrator = table(coverage=0.8)
    before = calibrator.diagnose()
    assert_frame_equal(calibrator.reconfigure(coverage=[0.8, 0.9]).diagnose(), before)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("door", ["table", "estimator"])
def test_one_mistyped_date_hides_no_dead_feed(door):
    y = Y[(Y.ds < 45) | (Y.unique_id < 8)].copy()
    y.loc[44, "ds"] += 200
    calls = [y[(y.ds < 45) | (y.ds > 100)], *(y[y.ds == day] for day in range(45, 60))]
    if door == "table":
        model = TableCalibrator()
        for day, rows in enumerate(calls, 44):
            model.run(rows, FORECASTS[FORECASTS.cutoff == day])
    else:
        first, *later = (rows.set_index(["unique_id", "ds"]) for rows in calls)
        model = wrap(warmup=0, pooling="local").fit(first)
        for rows in later:
            model.update(rows)
    assert set(model.diagnose().query("status == 'no outcomes'").unique_id) - {0} == {8, 9, 10, 11}


@pytest.mark.parametrize("pooling", ["auto", "local"])
def test_the_estimator_names_series_that_have_become_enough_to_pool_once(pooling, recwarn):
    y = Y.set_index(["unique_id", "ds"])
    model = wrap(warmup=0, pooling=pooling).fit(y.query("ds < 5 and unique_id < 5"))
    model.update(y.query("ds < 6")).update(y.query("ds == 6"))
    assert sum("still calibrated alone" in str(w.message) for w in recwarn) == (pooling == "auto")


def test_a_window_is_summed_up_again_on_request():
    window = ScoreWindow(1, 10)
    window.add(np.array([1.0, 3.0]), np.array([0, 0]))
    window.ordered *= 2
    window.summarise()
    assert (window.smallest.item(), window.largest.item()) == (2, 6)
