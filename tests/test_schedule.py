"""Where the wrapped model is fitted and asked: strides, the warm-up, and between refits."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.croston import Croston
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster

from o2cp_sklearn import TableCalibrator

from .helpers import BOUNDS, assert_same_model, series, tables, wrap

Y = series(index=pd.RangeIndex(120))
pytestmark = pytest.mark.filterwarnings("ignore:No error of some")


class ZeroShot(BaseForecaster):
    """Like a pretrained model, it reads its context in `fit`, and has no update of its own."""

    _tags = {"requires-fh-in-fit": False}  # noqa: RUF012

    def _fit(self, y, X, fh):
        self.context_ = y
        return self

    def _predict(self, fh, X):
        values = self.context_.iloc[-1] + 0.1 * fh.to_relative(self.cutoff).to_numpy()
        return pd.Series(values, fh.to_absolute_index(self.cutoff), name=self.context_.name)


def cutoffs(model):
    return sorted(set(model.past_errors()["cutoff"]))


def test_a_stride_counts_from_the_cutoff_of_fit_and_takes_each_updates_last_row(fits):
    model = wrap(stride=10, warmup=3).fit(Y[:65]).update(Y[65:88]).update(Y[88:110])
    assert cutoffs(model) == [34, 44, 54, 64, 74, 84, 87, 94, 104]
    assert fits[-6:] == [74, 84, 87, 94, 104, 109]
    assert model.predict([1]).item() == Y[109]


def test_a_stride_gives_the_intervals_of_a_table_with_those_cutoffs():
    model = wrap(stride=4, warmup=10, coverage=0.9, own_quantiles=False).fit(Y[:80]).update(Y[80:])
    y, forecasts = tables(Y.to_numpy()[None])
    got = TableCalibrator().run(y, forecasts[forecasts.cutoff.isin(range(39, 120, 4))])
    assert_allclose(model.predict_interval([1, 2, 3]), got[BOUNDS][-3:])


def test_a_panels_strides_fall_on_the_same_dates():
    y = pd.concat({"a": Y[:100], "b": Y[:97]}).to_frame()
    errors = wrap(stride=7, warmup=2).fit(y).past_errors()
    assert set(errors["cutoff"]) == {85, 92}


def test_refits_go_by_rows_whatever_the_stride(fits):
    wrap(stride=4, warmup=0, refit_every=10).fit(Y[:80]).update(Y[80:])
    assert fits == [79, 91, 103, 115]


@pytest.mark.parametrize("model", [NaiveForecaster(), ZeroShot()], ids=type)
def test_with_no_warm_up_one_fit_gives_intervals_and_updates_teach_them(model, fits):
    model = wrap(model, warmup=0, horizon=12).fit(Y[:8], fh=[1, 12])
    with pytest.warns(UserWarning, match="rest on the prior"):
        assert (np.diff(model.predict_interval()) > 0).all()
    assert fits == [7]
    assert model.update_predict_interval(Y[8:]).query("step == 1").covered.mean() > 0.8


def test_a_model_that_cannot_be_replayed_gets_a_few_fits_unless_the_full_warm_up_is_asked(fits):
    few = wrap(ZeroShot()).fit(Y)
    assert fits == [110, 113, 116, 119]
    assert set(few.past_errors()["step"]) == {1, 2, 3}
    full = wrap(ZeroShot(), warmup="full").fit(Y)
    assert cutoffs(full) == list(range(59, 119))
    assert_same_model(full, wrap(ZeroShot(), refit_every=1).fit(Y))
    assert cutoffs(wrap(ZeroShot(), conformity_score="absolute").fit(Y)) == cutoffs(full)


@pytest.mark.parametrize("refit_every", ["auto", 1, 7, None])
@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.filterwarnings("ignore:ZeroShot does not move on")
def test_a_zero_shot_model_follows_the_data(refit_every, horizon):
    model = wrap(ZeroShot(), refit_every=refit_every, horizon=horizon).fit(Y[:100])
    walked = model.update_predict_interval(Y[100:110]).query("step == 1")
    assert_allclose(walked["forecast"], Y[99:109] + 0.1)
    assert model.update(Y[110:], update_params=False).predict([1]).item() == Y[119] + 0.1


def test_a_flat_forecast_does_not_stay_behind():
    y = pd.Series(np.r_[np.tile([0, 2.0], 20), np.full(30, 50.0)])
    model = wrap(Croston(), refit_every=None, warmup=0).fit(y[:40])
    with pytest.warns(UserWarning, match="Croston does not move on"):
        model.update(y[40:])
    assert_allclose(model.predict([1]), Croston().fit(y).predict([1]))


def test_a_model_that_follows_only_the_dates_keeps_its_parameters_and_says_so():
    model = wrap(TrendForecaster(), refit_every=None, warmup=0).fit(Y[:100])
    with pytest.warns(UserWarning, match="TrendForecaster takes in no new value"):
        model.update(Y[100:])
    assert_allclose(model.predict([1]), TrendForecaster().fit(Y[:100]).predict([21]))


def test_threads_get_the_steps_that_they_asked_for(monkeypatch):
    model, steps = wrap(NaiveForecaster("drift")).fit(Y), [[1], [2], [3]] * 8
    tag = type(model).get_tag
    # sktime reads a tag between storing the horizon and returning it.
    monkeypatch.setattr(type(model), "get_tag", lambda *a, **k: time.sleep(1e-3) or tag(*a, **k))
    with ThreadPoolExecutor(3) as pool:
        for predict in (model.predict, model.predict_interval):
            assert [list(got.index - 119) for got in pool.map(predict, steps)] == steps
