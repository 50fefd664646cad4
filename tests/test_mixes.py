"""Seeded mixes of all the options, each taken through all that its door offers.

A mix may be refused at its first call, and never later. A twin that is saved and loaded at every
turn must give the same results.
"""

import os
import re
import tempfile

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.naive import NaiveForecaster

from o2cp_sklearn import ConformalMultiStepForecaster, O2CPCalibrator, TableCalibrator
from o2cp_sklearn.methods import ACI, CPID, DtACI
from o2cp_sklearn.objectives import DecisionCost, MonotoneWidths, Pinball, SmoothWidths, Steady

from .helpers import assert_same_sets, slow_except, tables

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MIXES = int(os.environ.get("O2CP_MIXES", "24"))  # of each door
SEEDS = slow_except(range(MIXES), 0, 1, 2, 3)
# The first of each is the default, and is drawn half of the time.
COMMON = {
    "method": [
        "cpid",
        "aci",
        "dtaci",
        "bci",
        ACI(infinite=True),
        DtACI(literal=True),
        CPID(literal=True),
    ],
    "objective": [
        *("pinball", None, Pinball(0.05), DecisionCost()),
        *(Pinball() + MonotoneWidths(), Pinball() + SmoothWidths()),
        *(Pinball() + Steady(), Steady(3) + MonotoneWidths(), DecisionCost() + Steady()),
        lambda candidates: candidates.width.sum(axis=1),
        lambda candidates: np.abs(candidates.width - candidates.previous).sum(axis=1),
    ],
    "coverage": [0.9, [0.5, 0.8], [0.1, 0.99]],
    "radius": [None, 0, 0.3],
    "context": ["auto", "auto", "forecast", lambda last, forecast: np.ravel(last)],
    "kernel": ["gaussian", "gaussian", "gaussian", lambda distance: 2 - distance],
    "n_neighbors": [100, 3],
    "window": [2000, 25],
    "lookback": [None, 12],
    "max_memory": [16, 2],
    "sp": [None, 4],
    "conformity_score": ["auto", "learned", "signed", "absolute", "scaled", "euclidean"],
    "plain_errors": [False, True],
    "recenter": [False, True],
    "support": [None, (0, None)],
    "whole_numbers": [False, True],
    "whole_path": [False, True],
    "random_state": [0, 5],
}
PANELS = COMMON | {"pooling": ["auto", "global", "local"], "covariates": [None, ["offer"]]}


def drawn(choices, rng):
    return {name: own[rng.integers(len(own)) * rng.integers(2)] for name, own in choices.items()}


def counts(rng, *shape):
    return rng.poisson(rng.choice([0.5, 20]), shape).astype(float)


class Twins:
    """Calls a model and its twin alike, and compares what they return."""

    def __init__(self, make, first):
        try:
            first(make())
        except ValueError as error:
            self.refusal = str(error)
            return
        self.model, self.twin, self.refusal = make(), make(), None
        self(first)

    def __call__(self, call):
        got, same = call(self.model), call(self.twin)
        self.twin = cloudpickle.loads(cloudpickle.dumps(self.twin))
        if isinstance(got, pd.DataFrame):
            assert_frame_equal(got, same)
        elif isinstance(got, np.ndarray):
            np.testing.assert_array_equal(got, same)
        elif hasattr(got, "lower"):
            assert_same_sets(got, same)
        return got

    def report(self):
        self(lambda model: model.past_errors())
        assert len(self(lambda model: model.diagnose()))
        report = self(lambda model: model.calibration_report())
        assert report["count"].sum() > 0
        assert (self(lambda model: model.compare())["count"] > 0).all()
        history = self(lambda model: model.history())
        assert history["pit"].dropna().between(0, 1).all()
        assert history["pit"].notna().any()
        since = history["ds" if "ds" in history else "time"].max() - 6
        assert self(lambda model: model.calibration_report(since, by=[]))["count"].sum() > 0
        if self.model.get_params().get("covariates"):
            assert self(lambda model: model.calibration_report(by="offer"))["count"].sum() > 0
        if hasattr(self.model, "compare_models"):
            assert self(lambda model: model.compare_models())["ratio"].min() == 1
        with tempfile.TemporaryDirectory() as folder:
            page = self.model.write_report(f"{folder}/report.html").read_text("utf-8")
        assert "<svg" in page
        assert not re.search(r"\b(nan|inf)\b", page)
        if not isinstance(self.model, ConformalMultiStepForecaster):  # which may need X
            self.explain()
        return report

    def explain(self, **X):
        why = self(lambda model: model.explain(**X)).query("width < inf")
        factors = why[["usual", "conditions", "covariates", "feedback", "objective"]]
        assert np.isfinite(factors.to_numpy(float)).all()
        np.testing.assert_allclose(factors.prod(axis=1), why.width)


def accepted(start, seed):
    """Draw mixes until one is accepted. A refusal must name an option."""
    for attempt in range(50):
        twins, *rest = start(np.random.default_rng([seed, attempt]))
        if twins.refusal is None:
            return twins, *rest
        assert any(name in twins.refusal for name in (*PANELS, "quantiles", "warmup")), (
            twins.refusal
        )
    raise AssertionError("every mix was refused")


@pytest.mark.parametrize("seed", SEEDS)
def test_arrays(seed):
    def start(rng):
        options = drawn(COMMON, rng)
        vector, known = options["conformity_score"] == "euclidean", rng.integers(2, size=2)
        y = counts(rng, 90, 2) if vector else counts(rng, 90)
        forecasts = np.repeat(y[:, None] + 0.25, 3, axis=1)
        y[[20, 65]], forecasts[[30, 70], 1] = np.nan, np.nan

        def rows(span):
            more = (
                {"covariates": (np.arange(270).reshape(90, 3) % 4 == 0)[span]} if known[0] else {}
            )
            if not vector and (known[1] or options["conformity_score"] == "scaled"):
                more["quantiles"] = {0.1: forecasts[span] - 2, 0.9: forecasts[span] + 3}
            return lambda model: (model.step if isinstance(span, int) else model.run)(
                y[span], forecasts[span], **more
            )

        return Twins(lambda: O2CPCalibrator(3, **options), rows(slice(50))), rows

    twins, rows = accepted(start, seed)
    for span in (50, 51, slice(52, 52), slice(52, 75)):
        twins(rows(span))
    twins(lambda model: model.new_sequence())
    sets = twins(rows(slice(75, None)))
    assert (np.diff(sets.upper, axis=1)[np.isfinite(sets.upper[:, 1:])] >= 0).all()
    twins.report()
    if twins.model.whole_path:
        assert np.isfinite(twins(lambda model: model.sample_paths(5))).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_tables(seed):
    def start(rng):
        own = {"quantiles": [None, [0.25, 0.5]], "sums": [None, [[]]]}
        options = drawn(PANELS | own | {"support": [None, (0, None), (0, "cap")]}, rng)
        y, forecasts = tables(counts(rng, 4, 90), 4)
        if options["support"] == (0, "cap"):
            forecasts["cap"] = np.array([1.5, 22, 30, np.nan])[forecasts.cutoff % 4]
        if rng.integers(2):
            y["sold_out"], options["censored_col"] = rng.random(len(y)) < 0.1, "sold_out"
        forecasts = forecasts.drop(columns="y").assign(m=forecasts.m + 0.25)
        if options["covariates"]:
            forecasts["offer"] = np.array(["none", "small", "large", None])[forecasts.ds % 4]
        if rng.integers(2) or options["conformity_score"] == "scaled":
            forecasts = forecasts.assign(**{"m-lo-70": forecasts.m - 2, "m-hi-70": forecasts.m + 3})
        if seed % 2:
            other = (0.5 * forecasts.m + 1).mask(forecasts.cutoff % 7 == 0)
            columns = {"n": other, "n-lo-70": other - 3, "n-hi-70": other + 3}
            forecasts, options["combine"] = forecasts.assign(**columns), True

        def rows(first, last, ids, horizon=3, y=y):
            asked = f"{first} <= cutoff <= {last} and ds - cutoff <= {horizon}"
            both = y[y.ds <= last], forecasts.query(asked)
            return lambda model: model.run(*(each[each.unique_id.isin(ids)] for each in both))

        return Twins(lambda: TableCalibrator(**options), rows(3, 40, range(3))), rows, y, rng

    twins, rows, y, rng = accepted(start, seed)
    twins.report()
    twins(rows(41, 41, range(4), y=y.drop(41)))  # a new series, and a value that is late
    twins(rows(42, 42, range(4), y=y.assign(y=y.y + 3 * (y.ds == 39))))
    twins(rows(42, 43, range(4), y=y.assign(y=y.y.mask(y.ds == 38))))
    model, horizon = twins.model, 3 if callable(twins.model.context) else 4
    more = (
        {"quantiles": [0.3]}
        if model.conformity_score in ("auto", "signed") and rng.integers(2)
        else {}
    )
    twins(lambda model: model.reconfigure(coverage=[0.6, 0.9], horizon=horizon, **more))
    twins(lambda model: model.calibration_report())
    twins(rows(44, 55, range(4), horizon))
    twins(lambda model: model.forget(0))
    twins(rows(56, 56, range(1, 4), horizon, y.assign(y=y.y + (y.ds == 42))))
    result = twins(rows(57, 89, range(4), horizon)).query("cutoff == 89")
    assert (result["m-lo-90"] <= result["m-lo-60"]).all() or getattr(
        model.method, "infinite", False
    )
    assert twins.report().query("level == 0.6")["count"].min() > 0
    if model.combine:
        assert result["combined"].notna().all()
    if model.whole_path:
        independent = bool(rng.integers(2))
        assert twins(lambda model: model.sample_paths(5, independent=independent)).m.notna().all()


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_estimators(seed):
    choices = PANELS | {
        "forecaster": [
            *(NaiveForecaster(), YfromX(LinearRegression())),
            make_reduction(LinearRegression(), window_length=2, pooling="global"),
        ],
        "own_quantiles": [True, False],
        "warmup": [6, None, 0],
        "stride": [1, 2],
        "refit_every": [None, 3, "auto"],
        "max_train_size": [None, 12],
    }

    def start(rng):
        options = drawn(choices, rng)
        index = pd.MultiIndex.from_product([["a", "b", "c"], range(44)], names=["id", "t"])
        columns = ["u", "v"][: 1 + (options["conformity_score"] == "euclidean")]
        y = pd.DataFrame(counts(rng, len(index), len(columns)), index, columns)
        X = pd.DataFrame({"offer": 1.0 * (index.get_level_values("t") % 3 == 0)}, index)
        uses_X = options["covariates"] or isinstance(options["forecaster"], YfromX)
        if seed % 4:
            options["forecaster"] = [("a", options["forecaster"]), ("b", NaiveForecaster("mean"))]

        def rows(first, stop, ids="abc"):
            query = f"{first} <= t < {stop} and id in {list(ids)}"
            return y.query(query), X.query(query) if uses_X else None

        def first(model):
            return model.fit(*rows(0, 30, "ab"), fh=[1, 2])

        return Twins(lambda: ConformalMultiStepForecaster(**options), first), rows

    twins, rows = accepted(start, seed)

    def predict(stop, ids):
        X = rows(stop, stop + 2, ids)[1]
        intervals = twins(lambda model: model.predict_interval(X=X, coverage=0.8))
        assert sorted(intervals.index.unique("id")) == list(ids)
        twins.explain(X=X)
        return X

    predict(30, "ab")
    y, X = rows(0, 32)
    twins(lambda model: model.update(y.add(y.index.get_level_values("t") == 30, axis=0), X))
    twins(lambda model: model.update(*rows(30, 34)))
    twins.report()
    twins(lambda model: model.forget("a"))
    predict(34, "bc")
    assert len(twins(lambda model: model.update_predict_interval(*rows(34, 38, "bc"))))
    twins(lambda model: model.update(*rows(0, 40)))
    X = predict(40, "abc")
    twins.report()
    if twins.model.whole_path:
        twins(lambda model: model.predict_total(X=X, coverage=np.max(model.coverage)))
        twins(lambda model: model.predict_paths(5, X=X))
