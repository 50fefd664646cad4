"""Saving in mid-stream, and files from earlier releases."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sktime.base import load
from sktime.forecasting.compose import YfromX

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.calibration.door import FORMAT_VERSION
from o2cp_sklearn.objectives import MonotoneWidths, Pinball

from .helpers import ROOT, assert_same_model, series, tables, walks, widths, wrap

Y = series(90)
X = pd.DataFrame({"x": Y + np.random.default_rng(1).normal(size=90)})
CONTINUE = """
import pathlib, pickle, sys
from sktime.base import load
folder = pathlib.Path(sys.argv[1])
y, X, pickled = pickle.loads((folder / "in").read_bytes())
models = [model.update(y, X) for model in (pickled, load(folder / "model.zip"))]
(folder / "out").write_bytes(pickle.dumps(models))
"""


def half_way():
    options = {"method": "dtaci", "random_state": None, "recenter": True, "refit_every": 4}
    model = wrap(YfromX(LinearRegression()), objective=Pinball() + MonotoneWidths(), **options)
    return model.fit(Y[:60], X[:60]).update(Y[60:70], X[60:70])


def test_a_new_process_continues_exactly(tmp_path):
    model = half_way()
    model.save(tmp_path / "model").close()
    (tmp_path / "in").write_bytes(pickle.dumps((Y[70:87], X[70:87], model)))
    subprocess.run([sys.executable, "-c", CONTINUE, tmp_path], check=True, cwd=ROOT)
    model.update(Y[70:87], X[70:87])
    for continued in pickle.loads((tmp_path / "out").read_bytes()):
        assert_same_model(continued, model, X[87:])


def test_a_lambda_is_saved_with_cloudpickle():
    model = wrap(objective=lambda c: Pinball()(c), coverage=0.9).fit(Y[:80])
    kind, data = model.save(serialization_format="cloudpickle")
    assert_same_model(kind.load_from_serial(data).update(Y[80:]), model.update(Y[80:]))


def test_a_saved_model_names_only_public_modules():
    table = TableCalibrator(whole_path=True)
    table.run(*tables(walks(10, 12)))
    saved = pickle.dumps([half_way(), table])
    strings = {str(argument) for _, argument, _ in pickletools.genops(saved)}
    assert {name for name in strings if name.startswith("o2cp_sklearn")} == {
        "o2cp_sklearn.forecaster.estimator",
        "o2cp_sklearn.objectives",
        "o2cp_sklearn.table.calibrator",
    }


@pytest.mark.parametrize("model", [wrap(), O2CPCalibrator(3), TableCalibrator()], ids=type)
def test_a_newer_format_is_refused(model):
    state = model.__getstate__() | {"format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match=rf"format version {FORMAT_VERSION + 1}.*Upgrade"):
        model.__setstate__(state)


def assert_goes_on(got, expected, version):
    """Compare widths. Earlier formats had other models of the errors' size."""
    if version < 3:
        assert 2 / 3 < np.mean(got) / np.mean(expected) < 1.6
    elif version < FORMAT_VERSION:
        assert np.mean(got) == pytest.approx(np.mean(expected), rel=0.15)
    else:  # processors round the network's float32 differently
        np.testing.assert_allclose(got, expected, rtol=1e-3)


@pytest.mark.parametrize("version", [*range(3, 7), *range(8, 12), *range(13, 18)])
def test_a_format_that_no_release_wrote_is_refused(version):
    model = O2CPCalibrator(3)
    with pytest.raises(ValueError, match=f"format version {version}"):
        model.__setstate__(model.__getstate__() | {"format_version": version})


@pytest.mark.parametrize("version", [1, 2, 7, 12, FORMAT_VERSION])
def test_files_of_every_format_version_open_whole_and_continue(version):
    # Never regenerate these files. A new format gets a new one, and a migration from the old.
    saved = pickle.loads((ROOT / "tests" / "saved" / f"format_{version}.pkl").read_bytes())
    y, forecasts = saved["y"], saved["forecasts"]
    for calibrator, upper in saved["calibrators"]:
        sets = calibrator.run(y, forecasts)
        if calibrator.context != "auto" or calibrator.objective is None:
            np.testing.assert_allclose(sets.upper, upper, rtol=1e-9)
        assert_goes_on(sets.upper[:, -1] - forecasts, upper[:, -1] - forecasts, version)
    model = saved["estimator"]
    np.testing.assert_allclose(model.predict_interval(), saved["shown"], rtol=1e-9)
    assert_goes_on(np.diff(model.update(y).predict_interval()), np.diff(saved["next"]), version)
    assert model.calibration_report()["count"].tolist() == saved["counts"]
    for table, tonight, expected in saved.get("tables", ()):
        got = table.run(*map(pd.DataFrame, tonight))
        expected = pd.DataFrame(expected, columns=got.columns).astype(float)
        for kind in ("", "total-", "band-"):
            ends = [f"m-{kind}lo-90", f"m-{kind}hi-90"]
            assert_goes_on(np.diff(got[ends]), np.diff(expected[ends]), version)


def test_a_format_7_estimator_with_covariates_opens_whole_and_continues():
    for case in pickle.loads((ROOT / "tests" / "saved" / "format_7_covariates.pkl").read_bytes()):
        model, X = case["model"], case["X"]
        pd.testing.assert_frame_equal(model.calibration_report(), case["report"])
        np.testing.assert_allclose(model.predict_interval(), case["shown"], rtol=1e-9)
        got = model.update(case["y"], X[:3]).predict_interval(X=X[3:])
        assert_goes_on(widths(got), widths(case["next"]), version=7)


def test_format_1_panels_with_x_and_zoned_dates_open_whole_and_continue():
    for case in pickle.loads((ROOT / "tests" / "saved" / "format_1_panels.pkl").read_bytes()):
        model, future = case["model"], case["X"]
        assert model.get_params()["pooling"] == model.pooling_ == "local"
        pd.testing.assert_frame_equal(model.calibration_report(), case["report"])
        pd.testing.assert_frame_equal(model.predict_interval(X=future), case["shown"])
        got = pickle.loads(pickle.dumps(model)).update(case["y"], future).predict_interval()
        pd.testing.assert_index_equal(got.index, case["next"].index)
        assert_goes_on(widths(got), widths(case["next"]), version=1)


def test_format_12_keeps_the_scores_that_its_options_had_implied():
    saved = pickle.loads((ROOT / "tests" / "saved" / "format_12_options.pkl").read_bytes())
    y, forecasts = saved["y"], saved["forecasts"]
    for calibrator, score, upper in saved["calibrators"]:
        assert (calibrator.conformity_score, calibrator.conformity_score_) == ("auto", score)
        np.testing.assert_allclose(calibrator.run(y, forecasts).upper, upper, rtol=1e-9)
    assert [each.clone().conformity_score_ for each, *_ in saved["calibrators"]] == [
        "signed",
        "absolute",
    ]

    model, (rows, X), expected = saved["estimator"]  # a new series joins it, on the same scores
    got = model.update(rows, X).predict_interval()
    assert_goes_on(np.diff(got), np.diff(expected), version=12)
    assert model.conformity_score_ == "learned"

    table, (outcomes, tonight), expected = saved["table"]
    assert table.reconfigure(coverage=[0.5, 0.9]).conformity_score_ == "learned"
    got = table.reconfigure(quantiles=[0.9]).run(outcomes, tonight)
    assert table.conformity_score_ == "signed"
    np.testing.assert_allclose(got["m-q-90"] - got["m"], expected, rtol=0.1)


def test_a_saved_guess_of_x_is_judged():
    saved = pickle.loads((ROOT / "tests" / "saved" / "format_18.pkl").read_bytes())
    model, (y, X), shown = saved["pipeline"]
    errors = model.update(y, X).forecaster_.past_errors()
    np.testing.assert_allclose(errors["error"], y - shown)


def test_a_saved_track_continues():
    path = ROOT / "tests" / "saved" / "format_7_track.pkl"
    calibrator, places, forecasts, radius = pickle.loads(path.read_bytes())
    assert_goes_on(calibrator.run(places, forecasts).radius, radius, version=7)


def test_saving_again_keeps_the_permissions_and_the_link(tmp_path):
    file, link = tmp_path / "shared.zip", tmp_path / "current.zip"
    TableCalibrator(0.9).save(tmp_path / "shared").close()
    file.chmod(0o640)
    link.symlink_to(file.name)
    TableCalibrator(0.5).save(tmp_path / "current").close()
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o640
    assert load(file).coverage == 0.5
    assert sorted(tmp_path.iterdir()) == [link, file]


@pytest.mark.parametrize(
    ("kind", "name"),
    [(str, "a"), (str, "a.zip"), (str, "a.v2"), (Path, "a.zip"), (Path, "a.b.zip")],
)
def test_a_file_opens_under_the_path_that_it_was_given(kind, name, tmp_path):
    TableCalibrator(0.5).save(kind(tmp_path / name)).close()
    assert load(kind(tmp_path / name)).coverage == 0.5
