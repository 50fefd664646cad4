"""A row per quantile or draw, in and out, as forecast hubs and scoringutils have it."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.table import planning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LEVELS, WEEK = [0.025, 0.25, 0.5, 0.75, 0.975], pd.Timedelta(weeks=1)
DATES = pd.date_range("2023-01-07", periods=50, freq="W-SAT")
PLACES = ["01", "02", "04", "US"]
COUNTS = (300 + 10 * np.random.default_rng(0).normal(size=(4, 46)).cumsum(axis=1)).round()
Y = pd.DataFrame(COUNTS.T, DATES[:46], PLACES).rename_axis("ds").reset_index()
Y = Y.melt("ds", var_name="unique_id", value_name="y")
# The last value, with quantiles that are half as wide as they should be.
WIDE = Y[Y.ds >= DATES[10]].rename(columns={"ds": "cutoff", "y": "last"})
WIDE = WIDE.merge(pd.Series(range(1, 5), name="step"), how="cross")
WIDE = WIDE[["unique_id", "cutoff"]].assign(
    ds=WIDE.cutoff + WEEK * WIDE.step,
    **{str(p): (WIDE["last"] + 5 * norm.ppf(p) * WIDE.step**0.5).round(3) for p in LEVELS},
)
KEYS = ["unique_id", "cutoff", "ds"]


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


def hub(first=0, wide=WIDE):
    """A model-output file whose horizons start at `first`."""
    long = wide.melt(KEYS, var_name="level")
    reference = long.cutoff + WEEK * (1 - first)
    columns = {"reference_date": reference, "target": "admissions"}
    columns |= {"horizon": (long.ds - reference) // WEEK, "location": long.unique_id}
    columns |= {"target_end_date": long.ds, "output_type": "quantile"}
    return through_csv(pd.DataFrame(columns | {"output_type_id": long.level, "value": long.value}))


HUB = hub()
TARGET = through_csv(Y.set_axis(["date", "location", "value"], axis=1).assign(weekly_rate=0.5))


@pytest.fixture(scope="module")
def expected():
    """What the same forecasts get as a wide table, in the order of the long one."""
    result = TableCalibrator(quantiles=LEVELS).run(Y, WIDE)
    return result[[f"0.5-q-{100 * level:g}" for level in LEVELS]].to_numpy().T.ravel()


@pytest.mark.parametrize("first", [0, 1])
def test_a_submission_comes_back_calibrated_and_valid(first, expected):
    calibrator, given = TableCalibrator(), hub(first)
    got = calibrator.run(TARGET, given)
    assert_frame_equal(got.drop(columns="value"), given.drop(columns="value"))
    assert_allclose(got["value"], expected)
    by_level = got["value"].to_numpy().reshape(len(LEVELS), -1)
    assert (np.diff(by_level, axis=0) >= 0).all()
    outcome = WIDE.merge(Y, how="left").y.to_numpy()
    covered = ((by_level[0] <= outcome) & (outcome <= by_level[-1]))[~np.isnan(outcome)]
    assert covered.mean() == pytest.approx(0.95, abs=0.04)
    assert calibrator.horizon_ == 4
    assert calibrator.columns_["reference_date"] == "cutoff"
    assert calibrator.columns_["output_type_id"] == "the level"


def with_other_rows():
    some = HUB[HUB.horizon == 0]
    past = some.assign(horizon=-1, target_end_date=some.target_end_date.astype("M8[s]") - WEEK)
    trend = some[:9].assign(target="trend", output_type="pmf", output_type_id="increase")
    peak = some[:9].assign(target="peak", horizon=np.nan, target_end_date=np.nan)
    draws = some[:9].assign(output_type="sample", output_type_id="al1")
    means = some[:9].assign(output_type="mean", output_type_id=np.nan)
    others = pd.concat([past.astype({"target_end_date": str}), trend, peak, draws, means])
    return through_csv(pd.concat([others, HUB])), len(others)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_other_output_types_and_the_past_come_back_as_they_were(library, expected):
    given, others = with_other_rows()
    got = TableCalibrator().run(library(TARGET), library(given))
    assert list(got.columns) == list(given.columns)
    assert_array_equal(got["value"][:others], given["value"][:others])
    assert_allclose(got["value"][others:], expected)


@pytest.mark.parametrize("id_col", ["unique_id", ["location", "target"]])
def test_dask_gives_the_same_and_keeps_its_divisions(id_col, monkeypatch):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    monkeypatch.setattr(planning, "LONE_SERIES", 2)
    y, given = TARGET.assign(target="admissions"), with_other_rows()[0]
    with dask.config.set(scheduler="synchronous"):
        split = dd.from_pandas(given, 7)
        got = TableCalibrator(id_col=id_col).run(dd.from_pandas(y, 2), split)
        assert got.divisions == split.divisions
        assert_allclose(got.compute().value, TableCalibrator(id_col=id_col).run(y, given).value)


def test_week_by_week_is_all_at_once_though_a_week_lacks_horizon_0_or_the_us(expected):
    calibrator, last = TableCalibrator(), HUB.reference_date == HUB.reference_date.max()
    calibrator.run(TARGET[TARGET.date < TARGET.date.max()], HUB[~last])
    calibrator, kept = pickle.loads(pickle.dumps(calibrator)), last & (HUB.location != "US")
    tonight = through_csv(HUB[kept & (HUB.horizon > 0)])
    assert tonight.location.dtype == int
    got = calibrator.run(TARGET, tonight)
    # The first step that is given lacks its neighbour, which moves it a little.
    assert_allclose(got.value[tonight.horizon > 1], expected[kept & (HUB.horizon > 1)], rtol=1e-5)


def test_the_horizon_may_stand_for_the_date_and_the_latest_version_of_a_value_counts(expected):
    given = hub(1).drop(columns="target_end_date").rename(columns={"reference_date": "origin_date"})
    y = TARGET.rename(columns={"value": "observation"}).assign(target="admissions")
    y = pd.concat([y.assign(as_of="2022-02-01"), y.assign(as_of="2022-01-01", observation=0)])
    assert_allclose(TableCalibrator().run(y, given).value, expected)


def test_scoringutils_names_with_two_models_that_forecast_on_different_days(expected):
    long = WIDE.melt(KEYS, var_name="quantile_level", value_name="predicted").merge(Y, how="left")
    long = long.rename(columns={"unique_id": "location", "ds": "target_end_date", "y": "observed"})
    given = pd.concat(
        long.assign(model=model, forecast_date=long.cutoff + pd.Timedelta(days=days))
        for model, days in (("sunday", 1), ("monday", 2))
    )
    given, calibrator = through_csv(given.drop(columns="cutoff")), TableCalibrator()
    y = Y.set_axis(["target_end_date", "location", "observed"], axis=1)
    assert_allclose(calibrator.run(y, given).predicted, np.tile(expected, 2))
    assert calibrator.calibration_report().groupby("model")["count"].sum().nunique() == 1
    assert TableCalibrator().run(given, given).predicted.notna().all()
    only = TableCalibrator(models=["monday"]).run(y, given).predicted
    assert_allclose(only, np.r_[long.predicted, expected])


def test_any_names_can_be_given_and_new_levels_may_come(expected):
    given, named = WIDE.melt(KEYS, var_name="p", value_name="x"), {"level_col": "p"}
    assert_allclose(TableCalibrator(**named, value_col="x").run(Y, given).x, expected)
    with pytest.raises(ValueError, match=r"differ in \['p', 'x'\].*level_col"):
        TableCalibrator().run(Y, given)
    with pytest.raises(ValueError, match="needs value_col"):
        TableCalibrator(**named).run(Y, given)
    with pytest.raises(ValueError, match=r"row 0: p is 25, which is not a quantile's level"):
        TableCalibrator(**named, value_col="x").run(Y, given.assign(p=25))

    calibrator, last = TableCalibrator(**named, value_col="x"), given.cutoff == given.cutoff.max()
    calibrator.run(Y, given[~last & given.p.isin(["0.25", "0.5", "0.75"])])
    ends = [given[last & (given.p == p)].assign(p=end) for p, end in (("0.025", 0), ("0.975", 1))]
    got = calibrator.run(Y, pd.concat([ends[0], given[last], ends[1]])).x.to_numpy().reshape(7, -1)
    assert (np.diff(got, axis=0) >= 0).all()
    assert_allclose(got[1:-1].ravel(), expected[last], rtol=0.05)


@pytest.mark.parametrize("whole_numbers", [False, True])
def test_a_hub_gets_no_negative_count(whole_numbers):
    floor = COUNTS.min()
    low = HUB.assign(value=(HUB.value - floor).clip(0))
    calibrator = TableCalibrator(whole_numbers=whole_numbers)
    got = calibrator.run(TARGET.assign(value=TARGET.value - floor), low).value.to_numpy()
    assert got.min() == 0
    assert (np.diff(got.reshape(len(LEVELS), -1), axis=0) >= 0).all()
    assert (got % 1 == 0).all() == whole_numbers


def test_an_id_of_several_columns(expected):
    y, given = (
        pd.concat(
            [table.assign(target="admissions"), table.assign(target="beds", value=table.value * 4)]
        )
        for table in (TARGET, HUB)
    )
    with pytest.raises(ValueError, match=r"target is 'beds'.*id_col=\['location', 'target'\]"):
        TableCalibrator().run(TARGET, given)
    calibrator = TableCalibrator(id_col=["location", "target"], whole_path=True)
    assert_allclose(calibrator.run(y, given).value, np.r_[expected, 4 * expected], rtol=1e-3)
    calibrator.forget(("US", "beds"))
    reports = calibrator.diagnose(), calibrator.calibration_report(), calibrator.past_errors()
    for report in (*reports, calibrator.sample_paths(3)):
        assert report.columns[:2].tolist() == ["location", "target"]
        assert report.groupby(["location", "target"]).ngroups == 7


class TestDraws:
    draws = np.random.default_rng(1).normal(size=(len(WIDE), 19)) * 10
    draws = WIDE[["0.5"]].to_numpy() + draws * np.sqrt(
        (WIDE[["ds"]].sub(WIDE.cutoff, axis=0) / WEEK).to_numpy()
    )
    wide = WIDE[KEYS].join(pd.DataFrame(draws).add_prefix("sample_"))

    @pytest.fixture
    def by_quantiles(self):
        """The k-th smallest of 19 draws is the quantile at k / 20."""
        ordered = np.sort(self.draws)
        own = {str(k / 20): ordered[:, k - 1] for k in (1, 2, 5, 10, 15, 18, 19)}
        return TableCalibrator().run(Y, WIDE[KEYS].assign(**own))["0.5-hi-90"]

    def test_as_columns(self, by_quantiles):
        calibrator = TableCalibrator()
        assert_allclose(calibrator.run(Y, self.wide)["sample-hi-90"], by_quantiles)
        assert calibrator.columns_["sample_7"] == "draw of sample"

    def test_as_columns_whose_names_do_not_say_so(self, by_quantiles):
        table = self.wide.rename(columns=lambda name: name.replace("sample_", "V"))
        with pytest.warns(UserWarning, match="separate models.*draws.*sample_col"):
            TableCalibrator().run(Y, table[table.cutoff == table.cutoff.max()])
        got = TableCalibrator(sample_col=list(table.columns[3:])).run(Y, table)
        assert_allclose(got["draws-hi-90"], by_quantiles)

    def test_in_long_form(self, by_quantiles):
        long = self.wide.melt(KEYS, var_name="sample_id", value_name="predicted")
        got = TableCalibrator().run(Y, long)
        assert_frame_equal(got[long.columns], long)
        assert_allclose(got["predicted-hi-90"], np.tile(by_quantiles, 19))
        with pytest.raises(ValueError, match="duplicate of row 0"):
            TableCalibrator().run(Y, pd.concat([long, long[:1]]))


def test_names_and_values_may_be_padded_or_in_upper_case(expected):
    given = pd.read_csv(io.StringIO(HUB.to_csv(index=False).replace(",", ", ").upper()))
    y = TARGET.assign(location=" " + TARGET.location)
    assert_allclose(TableCalibrator().run(y, given)[" VALUE"], expected)


@pytest.mark.parametrize("precision", [np.float32, lambda levels: levels.astype("f4").astype(str)])
def test_levels_in_single_precision_are_the_same(precision, expected):
    calibrator = TableCalibrator(quantiles=np.float32(LEVELS))
    got = calibrator.run(TARGET, HUB.assign(output_type_id=precision(HUB.output_type_id)))
    assert_allclose(got.value, expected)
    wide = WIDE.rename(columns={str(p): float(np.float32(p)) for p in LEVELS})
    calibrator = TableCalibrator(quantiles=LEVELS)
    assert_allclose(calibrator.run(Y, wide)[wide.columns[3:]].to_numpy().T.ravel(), expected)


def test_a_row_with_a_horizon_needs_its_date():
    with pytest.raises(ValueError, match=r"row 7: target_end_date is nan, but every row needs"):
        TableCalibrator().run(
            TARGET, HUB.assign(target_end_date=HUB.target_end_date.mask(HUB.index == 7))
        )


class TestLabels:
    labelled = TARGET.assign(target="admissions", age="all")

    @pytest.mark.parametrize(("column", "other"), [("target", "visits"), ("age", "65+")])
    def test_one_that_differs_is_refused_and_then_matched(self, column, other, expected):
        ours = HUB.assign(model_id="ours", age="all")
        theirs = ours.assign(model_id="theirs", value=HUB.value / 1e4, **{column: other})
        both = pd.concat([ours, theirs], ignore_index=True)
        with pytest.raises(ValueError, match=rf"row {len(HUB)}: {column} is.*id_col=") as refusal:
            TableCalibrator().run(self.labelled, both)
        assert repr(["location", column]) in str(refusal.value)
        got = TableCalibrator(id_col=["location", column]).run(self.labelled, both).value
        assert_allclose(got, np.r_[expected, theirs.value], rtol=0.01)

    def test_a_later_call_cannot_change_the_target(self):
        calibrator, last = TableCalibrator(), HUB.reference_date == HUB.reference_date.max()
        calibrator.run(TARGET, HUB[~last])
        calibrator, visits = pickle.loads(pickle.dumps(calibrator)), HUB.assign(target="visits")
        with pytest.raises(ValueError, match=r"target is 'visits'.*'admissions'"):
            calibrator.run(TARGET, visits[last])
        assert calibrator.forget(PLACES).run(TARGET, visits[last]).value.notna().all()

    def test_spelling_a_horizon_and_a_season_are_no_other_label(self, expected):
        y = self.labelled.assign(target="Admissions ", season=TARGET.date.str[:7])
        ahead = HUB.horizon.astype(str) + " wk ahead admissions"
        given = HUB.assign(target=ahead, season=HUB.target_end_date.str[:7])
        assert_allclose(TableCalibrator().run(y, given).value, expected)


def test_oracle_output_repeats_its_values_and_has_chances_and_peaks(expected):
    truth = TARGET.rename(columns={"date": "target_end_date", "value": "oracle_value"})
    truth = truth.assign(target="admissions", output_type="quantile", output_type_id=np.nan)
    trend = truth.assign(target="trend", output_type="pmf", output_type_id="up", oracle_value=1)
    peak = truth[:1].assign(target="peak", target_end_date=np.nan)
    oracle = pd.concat([*(truth.assign(horizon=h) for h in range(4)), trend, peak])
    for named in ({}, {"target_col": "oracle_value"}, {"level_col": "output_type_id"}):
        assert_allclose(TableCalibrator(**named).run(through_csv(oracle), HUB).value, expected)


class TestTheLastKnownDate:
    """The horizons start at 1, so only y can show whether the reference week was known."""

    late = HUB[HUB.horizon > 0]

    def test_is_read_from_where_the_outcomes_end(self):
        with_cutoff = self.late.assign(cutoff=pd.to_datetime(self.late.reference_date) - WEEK)
        got = TableCalibrator().run(TARGET, self.late)
        assert_allclose(got.value, TableCalibrator().run(TARGET, with_cutoff).value)

    def test_is_refused_in_a_backtest_until_it_is_said(self):
        backtest = hub(1)[lambda table: table.reference_date < "2023-10"]
        with pytest.raises(ValueError, match=r"row 0: reference_date.*'cutoff'.*cutoff_col="):
            TableCalibrator().run(TARGET, backtest)
        expected = TableCalibrator().run(TARGET, backtest.assign(cutoff=backtest.reference_date))
        got = TableCalibrator(cutoff_col="reference_date").run(TARGET, backtest)
        assert_allclose(got.value, expected.value)


class TestWithNoTargetDate:
    @staticmethod
    def issued(days):
        given = hub(1).drop(columns="target_end_date")
        origin = pd.to_datetime(given.pop("reference_date")) + pd.Timedelta(days=days)
        return given.assign(origin_date=origin)

    @pytest.mark.parametrize("days", [1, 2])
    def test_an_origin_may_follow_the_datas_weekday(self, days, expected):
        assert_allclose(TableCalibrator().run(TARGET, self.issued(days)).value, expected)

    def test_what_could_be_read_in_two_ways_is_refused(self):
        days = pd.date_range(DATES[0], DATES[45])
        daily = pd.DataFrame({"date": days, "location": "US", "value": 300.0 + days.day})
        weekly = self.issued(0)
        for y, given, problem in (
            (TARGET, self.issued(4), "between two dates"),
            (daily, weekly, "days, weeks or rows"),
            (TARGET, weekly.assign(horizon=7 * weekly.horizon), "days, weeks or rows"),
        ):
            with pytest.raises(ValueError, match=f"{problem}.*Add a column 'target_end_date'"):
                TableCalibrator().run(y, given)


def test_a_model_of_draws_beside_one_of_quantiles_gets_what_it_would_alone(expected):
    draws = HUB.assign(model_id="draws", output_type="sample")
    quantiles = HUB.assign(model_id="quantiles")
    got = TableCalibrator().run(TARGET, pd.concat([quantiles, draws]))
    assert_allclose(got.value, np.r_[expected, draws.value])
    alone = TableCalibrator(quantiles=LEVELS).run(TARGET, draws)["value-hi-90"]
    assert_allclose(got["value-hi-90"], np.r_[np.nan * expected, alone])


@pytest.mark.parametrize("negative", [3, 60])
def test_a_hubs_floor_is_judged_as_shown_and_gives_way_to_a_signed_target(negative):
    rng, weeks = np.random.default_rng(4), pd.date_range(DATES[0], periods=150, freq="W-SAT")
    values = rng.exponential(size=150) * np.where(rng.permutation(150) < negative, -1, 1)
    y = pd.DataFrame({"date": weeks, "location": "US", "observation": values})
    own = pd.DataFrame({"output_type_id": [0.05, 0.5, 0.95], "value": [0.1, 0.7, 3.0]})
    given = pd.DataFrame({"reference_date": weeks[1:], "horizon": 0}).merge(own, how="cross")
    calibrator = TableCalibrator()
    got = calibrator.run(y, given.assign(location="US", output_type="quantile"))
    low, _, high = got.value.to_numpy().reshape(-1, 3).T
    assert (low.min() == 0) == (negative == 3)
    hits = (low <= values[1:]) & (values[1:] <= high)
    report = calibrator.calibration_report()
    assert hits[-report["count"].item() :].mean() == pytest.approx(report.coverage.item())
    assert hits.mean() > 0.82
