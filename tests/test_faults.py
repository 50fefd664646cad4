"""Bad settings and data fail early and clearly, and a failed update leaves no trace."""

from copy import deepcopy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sktime.transformations.func_transform import FunctionTransformer

from o2cp_sklearn.objectives import Pinball

from .helpers import LAST_ROW, assert_same_model, series, slow_except, wrap

Y = series(index=pd.date_range("2020", periods=65, freq="h"))
FAULT = {}


def fragile(y):
    if FAULT.get("at") in y.to_numpy():
        raise FAULT["error"]
    return y


def fickle(candidates):
    return Pinball()(candidates) * FAULT.get("factor", 1)


@pytest.mark.parametrize("panel", [False, True])
@pytest.mark.parametrize("refit_every", slow_except([1, None], 1))
@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({"at": Y.iloc[62], "error": RuntimeError}, RuntimeError),
        ({"at": Y.iloc[62], "error": KeyboardInterrupt}, KeyboardInterrupt),
        ({"factor": np.nan}, ValueError),
    ],
    ids=["model raises", "ctrl-c", "objective gives nan"],
)
def test_update_is_all_or_nothing(fault, error, refit_every, panel, monkeypatch):
    old, new = Y[:60], Y[60:]
    if panel:
        old, new = (pd.concat({"a": y + 1, "b": y}).to_frame() for y in (old, new))
    forecaster = FunctionTransformer(fragile, np.positive) * LAST_ROW
    options = {"method": "dtaci", "objective": fickle, "coverage": 0.9, "refit_every": refit_every}
    options |= {"warmup": 3, "own_quantiles": False}
    model = wrap(forecaster, **options).fit(old)
    before = deepcopy(model)
    with monkeypatch.context() as patch:
        for key, value in fault.items():
            patch.setitem(FAULT, key, value)
        walk = partial(model.update_predict, reset_forecaster=False)
        for call in (model.update, model.update_predict_interval, walk):
            with pytest.raises(error):
                call(new)
    assert_same_model(model, before)
    assert_same_model(model.update(new), before.update(new))


def at(*labels):
    return pd.Series(1.0, pd.to_datetime(list(labels)))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y.mask(Y.index == Y.index[62], np.inf), "y is infinite at 2020-01-03 14:00"),
        (pd.concat([Y, Y[-1:]]), "duplicate dates, the first being 2020-01-03 16:00"),
        (Y[::-1], r"must be sorted.*y.sort_index\(\)"),
        (Y.astype(str), "real numbers, not text"),
        (Y.set_axis(Y.index.astype(str)), "pd.to_datetime"),
    ],
    ids=["inf", "duplicates", "unsorted", "text", "text dates"],
)
def test_bad_data_are_refused_in_fit_and_in_update(y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        wrap().fit(y)
    model = wrap().fit(Y[:60])
    before = deepcopy(model)
    with pytest.raises((ValueError, TypeError), match=message):
        model.update(y)
    assert_same_model(model, before)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (at("2020-01-03 12:30"), "not a whole number of steps of 'h'"),
        (at("2220-01-03 12:00"), "lies 1753153 rows after.*probably mistyped"),
        (at("2020-01-03 12:00").tz_localize("UTC"), "with a time zone, but .* without"),
        (pd.Series([1.0]), "an integer index, but .* dates"),
        (np.ones((2, 3)), "columns seen in fit"),
    ],
)
def test_rows_that_do_not_fit_the_series_are_refused(y, message):
    model = wrap().fit(Y[:60])
    with pytest.raises(ValueError, match=message):
        model.update(y)
    assert model.cutoff[0] == Y.index[59]


def test_a_gap_too_large_for_memory_is_refused_in_fit():
    with pytest.raises(ValueError, match="skips 999,999,999,998 rows"):
        wrap().fit(pd.Series([1.0, 2.0, 3.0], [0, 1, 10**12]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forecaster": Ridge()}, "must be an instance of a sktime forecaster.*make_reduction"),
        *(({name: 0}, f"{name} must .* got 0") for name in ("horizon", "stride", "refit_every")),
        ({"warmup": -1}, "warmup must .* got -1"),
        *(({name: 0}, f"{name} must .* got 0") for name in ("max_train_size", "n_jobs", "sp")),
        ({"coverage": 90}, "coverage .* got 90"),
        ({"method": "pid"}, "method must be one of .* got 'pid'"),
        ({"memory": 3}, "memory"),
        ({"warmup": 2, "conformity_score": "absolute"}, "warmup must be at least the horizon, 3"),
        ({"warmup": 100}, "65 rows, and warmup=100 needs at least 102.*lower warmup"),
        ({"horizon": 64}, "65 rows, and horizon=64 needs at least 66.*lower horizon"),
        ({"forecaster": LAST_ROW, "conformity_score": "scaled"}, "zero or non-finite width"),
        ({"horizon": 2}, "step 3, but only steps 1 to 2"),
        ({"window": 10**10}, "window=10000000000.*GiB"),
    ],
)
def test_bad_settings_are_refused_in_fit(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        wrap(**options).fit(Y, fh=3)


@pytest.mark.parametrize("coverage", [0, 1, 90, 0.0, 1.0, [0.8, 90]])
def test_a_bad_coverage_is_refused_when_predicting(coverage):
    model = wrap(warmup=5).fit(Y[:60], fh=1)
    with pytest.raises(ValueError, match=r"coverage must .* between 0 and 1"):
        model.predict_interval(coverage=coverage)
    with pytest.raises(ValueError, match=r"coverage must .* between 0 and 1"):
        model.update_predict_interval(Y[60:], coverage=coverage)


@pytest.mark.parametrize("method", ["predict", "predict_interval", "predict_var"])
def test_a_result_with_nan_names_its_cause_and_the_next_row_mends_it(method):
    model = wrap().fit(Y[:60], fh=[1, 2]).update(Y[60:61] * np.nan)
    with pytest.warns(UserWarning, match=r"no finite forecast.*Imputer"):
        assert getattr(model, method)().isna().all(axis=None)
    assert np.isfinite(getattr(model.update(Y[61:62]), method)()).all(axis=None)
