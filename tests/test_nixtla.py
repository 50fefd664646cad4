"""Real output of statsforecast and mlforecast, which need an environment with their own pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Ridge

from benchmarks import panels
from benchmarks.pictures import DOCS, run_page
from o2cp_sklearn import TableCalibrator

from .helpers import covered, tables, walks

REASON = "needs the nixtla extra"
statsforecast = pytest.importorskip("statsforecast", reason=REASON)
mlforecast = pytest.importorskip("mlforecast", reason=REASON)

Y = tables(100 + walks(150, 60))[0]
Y = Y[Y.ds < 60 - Y.unique_id % 3]  # series end on different dates
Y = Y.assign(ds=pd.date_range("2020", periods=60, freq="MS")[Y.ds])


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])
def test_a_statsforecast_backtest_and_then_its_forecast(kind):
    from statsforecast.models import HistoricAverage, Naive

    y, calibrator = kind(Y), TableCalibrator(coverage=[0.8, 0.9])
    freq = "MS" if kind is pd.DataFrame else "1mo"
    models = statsforecast.StatsForecast([Naive(), HistoricAverage()], freq=freq)
    cv = models.cross_validation(df=y, h=4, n_windows=4, step_size=4, level=[90])
    got = pd.DataFrame(dict(zip(cv.columns, map(list, (cv[c] for c in cv.columns)), strict=True)))
    result = calibrator.run(y, cv)
    ours = result if kind is pd.DataFrame else result.to_pandas()
    last = ours.cutoff >= "2024-01"
    assert covered(got[last], model="HistoricAverage").mean() < 0.8
    for model in ("Naive", "HistoricAverage"):
        assert covered(ours[last], model=model).mean() == pytest.approx(0.9, abs=0.04)
    tonight = calibrator.run(y, models.forecast(df=y, h=4, level=[90]))
    assert np.isfinite(tonight[["Naive-lo-80", "HistoricAverage-hi-90"]].to_numpy()).all()


def test_an_mlforecast_backtest_and_then_its_forecast():
    from mlforecast.target_transforms import Differences

    model = mlforecast.MLForecast(
        [Ridge()], "MS", lags=[1, 2], target_transforms=[Differences([1])]
    )
    calibrator = TableCalibrator()
    got = calibrator.run(Y, model.cross_validation(Y, n_windows=4, h=4))
    assert covered(got[got.cutoff >= "2024-01"], model="Ridge").mean() == pytest.approx(
        0.9, abs=0.04
    )
    tonight = calibrator.run(Y, model.fit(Y).predict(4))
    assert (tonight["Ridge-lo-90"] < tonight["Ridge"]).all()


def test_mlforecasts_own_intervals_are_replaced_at_all_their_levels():
    from mlforecast.utils import PredictionIntervals

    model = mlforecast.MLForecast([Ridge()], "MS", lags=[1])
    own = {"prediction_intervals": PredictionIntervals(n_windows=2, h=4), "level": [80, 90]}
    cv = model.cross_validation(Y, n_windows=4, h=4, **own)
    got, last = TableCalibrator().run(Y, cv), cv.cutoff >= "2024-01"
    assert covered(cv[last], model="Ridge").mean() < 0.75
    assert covered(got[last], model="Ridge").mean() == pytest.approx(0.9, abs=0.04)
    assert covered(got[last], 80, model="Ridge").mean() == pytest.approx(0.8, abs=0.04)


def test_the_page_on_tables_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page(DOCS / "how-to" / "tables.md")
    assert np.isfinite(names["tonight"].select_dtypes("number")).all(axis=None)


@pytest.mark.filterwarnings("ignore")
def test_the_benchmark_of_panels_scores_each_of_the_libraries_options():
    y = 100 + np.random.default_rng(0).normal(size=(40, 50))
    outcomes, _ = panels.long_tables(y, np.zeros((40, 1, 1)), np.array([0]))
    found = pd.DataFrame(panels.beside_nixtla(panels.Panel("noise", 1, 4, outcomes)))
    found = found.set_index(["forecasts", "method"]).loc["AutoETS"]
    assert found.score["conformal_error"] == pytest.approx(found.score["split per series"])
    assert found.score["conformal_error"] != pytest.approx(found.score["conformal_distribution"])
    assert found.coverage["the model's own"] == pytest.approx(0.9, abs=0.07)
    assert np.isfinite(found.score).all()
    # The larger of two errors holds a third with a chance of 2/3.
    assert found.coverage[["conformal_distribution", "conformal_error"]].between(0.5, 0.75).all()
