"""What a column is, by its name. No guess is made in silence."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from o2cp_sklearn import TableCalibrator, plotting

from .helpers import BOUNDS, tables, walks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y, PLAIN = tables(100 + walks(4, 40))
TRUTH, PLAIN = PLAIN.y, PLAIN.drop(columns="y")
KEYS, NOISE = PLAIN.drop(columns="m"), np.random.default_rng(0).normal(size=len(PLAIN))
OWN, Z = [PLAIN.m - 1, PLAIN.m, PLAIN.m + 2], norm.ppf(0.9)


def run(table, **options):
    calibrator = TableCalibrator(0.8, **options)
    return calibrator.run(Y, table), calibrator.columns_


def with_own(*names):
    return pd.concat(
        [KEYS, pd.DataFrame(dict(enumerate(OWN))).set_axis(list(names), axis=1)], axis=1
    )


@pytest.fixture(scope="module")
def expected():
    return run(with_own("m-lo-80", "m", "m-hi-80"))[0][["m-lo-80", "m-hi-80"]]


@pytest.mark.parametrize(
    "names",
    [
        ("p10", "p50", "p90"),
        ("Day ahead P10", "Day ahead forecast", "Day ahead P90"),
        ("y_q0.100", "y_q0.500", "y_q0.900"),
        ("q10", "q500", "q900"),
        ("yhat1 10.0%", "yhat1", "yhat1 90.0%"),
        ("M-LO-80", "M", "M-HI-80"),
        ("Lo 80", "Point Forecast", "Hi 80"),
        ("80%_lower", "fit", "80%_upper"),
        ("quantile_0.1", "mean", "quantile_0.9"),
        (("y", 0.1), ("y", 0.5), ("y", 0.9)),
    ],
    ids=str,
)
def test_a_level_anywhere_in_a_name_counts(names, expected):
    got, reading = run(with_own(*names))
    assert_allclose(got[[names[0], names[2]]], expected)
    assert reading[names[0]] == f"quantile 0.1 of {names[1]}"


def test_names_that_only_look_like_levels_are_models():
    got, reading = run(KEYS.assign(arima_p1=PLAIN.m, arima_p60=PLAIN.m + NOISE))
    assert reading["arima_p1"] == reading["arima_p60"] == "model"
    assert_array_equal(got["arima_p1-hi-80"], run(PLAIN)[0]["m-hi-80"])


@pytest.mark.parametrize(
    ("name", "values", "how"),
    [
        ("Unnamed: 0", PLAIN.index, "counts rows or steps"),
        ("Unnamed: 7", np.nan, "counts rows or steps"),
        ("lead", PLAIN.ds - PLAIN.cutoff, "counts rows or steps"),
        ("Forecast Horizon", 7 * (PLAIN.ds - PLAIN.cutoff), "counts rows or steps"),
        ("actual", TRUTH, "named like the outcome"),
        ("Y", TRUTH, "the outcome"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("beside", [PLAIN, with_own("0.1", "0.5", "0.9")], ids=["m", "deciles"])
def test_a_column_that_is_no_forecast_changes_nothing(name, values, how, beside, recwarn):
    got, reading = run(beside.assign(**{name: values}))
    assert [name in str(each.message) for each in recwarn] == [True] * ("named" in how)
    assert reading[name] == f"not used: {how}"
    assert_frame_equal(got.drop(columns=name), run(beside)[0])
    if name == "actual":
        assert "actual-hi-80" in run(beside.assign(actual=PLAIN.m), models=["actual"])[0]


def test_no_column_is_dropped_for_its_values():
    poor = {"flat": 5 + NOISE, "biased": PLAIN.m + 90, "steps like": PLAIN.ds - PLAIN.cutoff}
    got, reading = run(PLAIN.assign(**poor))
    assert [reading[name] for name in poor] == ["model"] * 3
    assert_array_equal(got["m-hi-80"], run(PLAIN)[0]["m-hi-80"])


@pytest.mark.parametrize("level", [0, 1e9])
@pytest.mark.parametrize("precision", [float, np.float32])
def test_only_an_exact_copy_is_a_leak_at_any_level(level, precision):
    y, known = Y.assign(y=Y.y + level), TRUTH.notna()
    close, copy = TRUTH + level + 0.01 * NOISE, (TRUTH + level).astype(precision)
    with pytest.warns(UserWarning, match=r"forecasts \['copy'\] equal the outcome.*leak"):
        got = TableCalibrator().run(y, KEYS.assign(close=close, copy=copy)[known])
    assert (got["close-hi-90"] - got["close-lo-90"]).iloc[-1] == pytest.approx(0.033, rel=0.5)


def test_a_column_with_the_outcomes_name_is_the_forecast_only_if_nothing_else_is():
    alone, reading = run(KEYS.assign(y=PLAIN.m, horizon=PLAIN.ds - PLAIN.cutoff))
    assert reading["y"] == "model"
    assert_array_equal(alone["y-hi-80"], run(PLAIN)[0]["m-hi-80"])
    with pytest.warns(UserWarning, match="'y' of forecasts.*differs from y.*models"):
        assert "y-hi-80" not in run(PLAIN.assign(y=PLAIN.m))[0]


@pytest.mark.parametrize("name", ["m-std", "M_SD", "sd_m", "m_se", "std", "m variance"])
def test_a_deviation_is_the_models_own_normal_interval(name):
    spread = np.exp(NOISE / 2)
    own = PLAIN.assign(**{"m-lo-80": PLAIN.m - Z * spread, "m-hi-80": PLAIN.m + Z * spread})
    given = PLAIN.assign(**{name: spread ** (1 + ("variance" in name))})
    got, reading = run(given)
    assert reading[name] == "deviation of m"
    assert_allclose(got["m-hi-80"], run(own)[0]["m-hi-80"])
    assert_frame_equal(got[given.columns], given)
    with pytest.raises(ValueError, match=f"row 0: {name} is -1.0.*deviation of 'm'"):
        run(PLAIN.assign(**{name: -1.0}))


def test_a_deviation_of_no_one_model_is_named_and_a_model_may_be_called_se():
    with pytest.warns(UserWarning, match=r"\['std'\] look like.*'m-std'"):
        reading = run(PLAIN.assign(SE=PLAIN.m, std=1.0))[1]
    assert (reading["SE"], reading["std"][:8]) == ("model", "not used")


def test_a_point_must_lie_among_its_own_quantiles():
    with pytest.warns(UserWarning, match="'m' mostly lies outside its own quantiles"):
        run(with_own("m-lo-80", "m", "m-hi-80").assign(m=PLAIN.m + 20))
    beside = with_own("0.1", "0.5", "0.9").assign(price=5 + NOISE)
    assert run(beside)[1]["0.9"] == "quantile 0.9 of 0.5"
    exceeded = with_own("P90", "P50", "P10")
    with pytest.raises(ValueError, match=r"fall as the level rises.*quantile_cols"):
        run(exceeded)
    got = run(exceeded, quantile_cols={"P50": {0.1: "P90", 0.9: "P10"}})[0]
    assert_array_equal(got["P10"], got["P50-hi-80"])


@pytest.mark.parametrize("score", ["signed", "learned", "absolute"])
def test_every_level_of_the_input_comes_back_calibrated_and_in_order(score):
    y = pd.DataFrame({"ds": range(600), "y": np.random.default_rng(1).normal(size=600)})
    levels, bias = [0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975], 2.0 * (score == "signed")
    own = {str(p): bias + 4 * norm.ppf(p) for p in levels} | {"1.0": bias}
    table = pd.DataFrame({"cutoff": y.ds - 1, "ds": y.ds} | own)[1:]
    got = TableCalibrator(conformity_score=score).run(y, table).dropna()
    in_order = ["0.025", "0.5-lo-90", *[*own][1:-2], "0.5-hi-90", "0.975", "1.0"]
    assert (np.diff(got[in_order], axis=1) >= 0).all()
    below = got[[*own][:-1]].ge(y.y[got.index], axis=0).mean()
    assert_allclose(below, levels, atol=0.04)


class TestAColumnOfModelNames:
    sides = with_own("m-lo-80", "m", "m-hi-80")
    shifted = KEYS.join(sides.iloc[:, 3:].add(NOISE, axis=0))
    stacked = pd.concat([sides.assign(model="a"), shifted[40:].assign(model="b")])

    @pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
    def test_gives_what_each_model_gets_alone(self, library):
        calibrator = TableCalibrator(0.8)
        got = calibrator.run(Y, library(self.stacked))
        alone = pd.concat([run(self.sides)[0], run(self.shifted[40:])[0]])
        assert_allclose(got["m-hi-80"].to_numpy(), alone["m-hi-80"])
        assert set(calibrator.diagnose().model) == {"a", "b"}

    def test_may_come_one_at_a_time_and_be_picked(self):
        calibrator = TableCalibrator(0.8)
        parts = [calibrator.run(Y, own) for _, own in self.stacked.groupby("model")]
        assert_frame_equal(pd.concat(parts), run(self.stacked)[0])
        got, is_a = run(self.stacked, models=["b"])[0], self.stacked.model == "a"
        assert_array_equal(
            got["m-hi-80"], np.r_[self.stacked["m-hi-80"][is_a], parts[1]["m-hi-80"]]
        )
        with pytest.warns(UserWarning, match="'A ' and 'a' look alike"):
            calibrator.run(Y, self.sides.assign(model="A "))

    def test_is_only_a_note_beside_a_column_that_is_named_or_known(self):
        noted, calibrator = PLAIN.assign(model="v1"), TableCalibrator(0.8)
        assert run(noted, models=["m"])[1]["model"] == "not used"
        calibrator.run(Y[Y.ds < 39], PLAIN[PLAIN.cutoff < 39])
        calibrator.run(Y, noted[noted.cutoff == 39])
        assert set(calibrator.diagnose().model) == {"m"}
        with pytest.raises(ValueError, match=r"differ in.*model.*keep one column"):
            run(self.stacked.assign(price=1.0))


def test_a_pair_of_names_makes_bounds():
    with pytest.warns(UserWarning, match=r"\['lwr', 'upr'\] look like bounds"):
        got = run(with_own("lwr", "m", "upr"))[0]
    assert_frame_equal(got.drop(columns=["lwr", "upr"]), run(PLAIN)[0], check_like=True)


def test_a_reading_lasts_though_tonights_rows_could_not_tell():
    table, calibrator = with_own(0.1, 0.5, 0.9).assign(actual=TRUTH), TableCalibrator(0.8)
    with pytest.warns(UserWarning, match="actual"):
        whole = run(table)[0]
    with pytest.warns(UserWarning, match="actual"):
        calibrator.run(Y[Y.ds < 39], table[table.cutoff < 39])
    tonight = table[table.cutoff == 39].rename(columns=lambda name: f" {name}".upper())
    got = pickle.loads(pickle.dumps(calibrator)).run(Y, tonight)
    assert_array_equal(got.astype(float), whole[whole.cutoff == 39].astype(float))


def test_quantiles_with_no_median_have_one_between_them():
    even = KEYS.assign(**{"m-lo-80": PLAIN.m - 1, "m-hi-80": PLAIN.m + 1})
    expected = run(even.assign(m=PLAIN.m))[0]["m-hi-80"]
    assert_allclose(run(even)[0]["m-hi-80"], expected)
    deciles = even.set_axis([*KEYS, "0.1", "0.9"], axis=1)
    assert_allclose(run(deciles)[0]["median-hi-80"], expected)
    gappy = deciles.assign(**{"0.5": PLAIN.m.where(PLAIN.unique_id > 0)})
    assert_allclose(run(gappy)[0]["0.9"], expected)


def test_a_result_never_overwrites_another_level():
    with pytest.raises(ValueError, match=r"'m-q-0\.5' would overwrite.*quantile at 0\.5"):
        run(with_own("m-q-0.1", "m-q-0.5", "m-q-0.9").assign(m=PLAIN.m), quantiles=[0.005])
    result = run(PLAIN, quantiles=[0.005])[0]
    assert run(result, quantiles=[0.005])[1]["m-q-0.5"] == "quantile 0.005 of m"


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_two_issue_dates_in_a_period_get_what_calls_on_those_dates_would(pooling):
    months = pd.date_range("2020", periods=43, freq="ME")
    y, table = Y.assign(ds=months[Y.ds]), PLAIN[PLAIN.cutoff > 30]
    table = table.assign(ds=months[table.ds], cutoff=months[table.cutoff])
    early = table.assign(cutoff=table.cutoff + pd.Timedelta(days=5), m=table.m + 3)
    late = table.assign(cutoff=table.cutoff + pd.Timedelta(days=20))
    both = pd.concat([late, early[early.unique_id < 3]], ignore_index=True)
    at_once, by_day = (TableCalibrator(pooling=pooling, freq="ME") for _ in range(2))
    got = at_once.run(y, both)
    calls = (by_day.run(y[y.ds <= day], rows) for day, rows in both.groupby("cutoff"))
    assert_frame_equal(got, pd.concat(calls).sort_index())
    assert got[BOUNDS].notna().all(axis=None)
    only_late = TableCalibrator(pooling=pooling).run(y, late)
    assert_allclose(got[BOUNDS][: len(late)], only_late[BOUNDS])


def test_rows_about_the_past_get_no_bounds_and_a_warning():
    past = with_own("0.1", "0.5", "0.9").drop_duplicates(["unique_id", "cutoff"])
    table = pd.concat([past.assign(ds=past.cutoff), with_own("0.1", "0.5", "0.9")])
    with pytest.warns(UserWarning, match="160 rows.*row 0, are not dated after their cutoff"):
        got = run(table)[0]
    assert_frame_equal(got[160:], run(table[160:])[0])
    assert got["0.5-hi-80"][:160].isna().all()
    assert_array_equal(got["0.9"][:160], past["0.9"])


def test_an_id_of_two_columns_is_as_one_and_can_be_plotted():
    y, table = (
        each.assign(shop=each.unique_id // 2, item=each.unique_id % 2).drop(columns="unique_id")
        for each in (Y, PLAIN)
    )
    got = TableCalibrator(0.8, id_col=["shop", "item"]).run(y, table)
    assert_array_equal(got["m-hi-80"], run(PLAIN)[0]["m-hi-80"])
    assert len(plotting.plot_series(y, got, ids=[(1, 0)], id_col=["shop", "item"])) == 1
    with pytest.raises(ValueError, match=r"y has no column 'size'.*id_col"):
        TableCalibrator(id_col=["shop", "size"]).run(y, table)


def test_skforecasts_series_and_integer_index():
    y, table = (
        Y[Y.unique_id == 0].set_index("ds").y.rename_axis(None),
        PLAIN.query("unique_id == 0"),
    )
    tonight = table[table.cutoff == 39]
    got = TableCalibrator().run(y, pd.Series(tonight.m.array, tonight.ds.array, name="pred"))
    assert_array_equal(got["pred-hi-90"], TableCalibrator().run(Y, tonight)["m-hi-90"])
    folds = table[table.cutoff % 3 == 0]
    backtest = pd.DataFrame(
        {"fold": folds.cutoff.array // 3, "pred": folds.m.array}, folds.ds.array
    )
    got = TableCalibrator().run(y, backtest)
    assert_array_equal(got["pred-hi-90"], TableCalibrator().run(Y, folds)["m-hi-90"])


def test_polars_gets_null_for_no_bound():
    table = pl.from_pandas(PLAIN.assign(m=PLAIN.m.where(PLAIN.index != 50)))
    assert TableCalibrator().run(pl.from_pandas(Y), table)["m-hi-90"][50] is None


def test_support_is_suggested_once():
    y, table = tables(np.random.default_rng(0).poisson(1.0, (4, 40)).astype(float))
    calibrator = TableCalibrator()
    with pytest.warns(UserWarning, match=r"negative.*support=\(0, None\)"):
        calibrator.run(y[y.ds < 39], table[table.cutoff < 39])
    calibrator.run(y, table[table.cutoff == 39])
    TableCalibrator(support=(0, None)).run(y, table)
    TableCalibrator().run(y.assign(y=y.y - 1), table.assign(m=table.m - 1, y=table.y - 1))


def test_a_first_y_with_no_value_is_named():
    with pytest.warns(UserWarning, match="y holds only missing values"):
        TableCalibrator().run(Y.assign(y=np.nan), PLAIN[PLAIN.cutoff < 3])
