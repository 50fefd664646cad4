"""Several models of a table become one distribution, whatever each of them does."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from o2cp_sklearn import TableCalibrator
from o2cp_sklearn.table import planning

from .helpers import covered, night, slow_except

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEVELS, KEYS = np.array([0.05, 0.25, 0.5, 0.75, 0.95]), ["unique_id", "cutoff", "ds"]
COLUMNS = ["combined", "combined-lo-90", "combined-hi-90"]


def market(series=20, days=100, horizon=2):
    """Outcomes, and rows with their true `mean` and four columns of noise to spoil it with."""
    rng = np.random.default_rng(0)
    mean = 50 + 3 * rng.normal(size=(series, days + horizon))
    ids, dates = np.indices(mean.shape).reshape(2, -1)
    y = pd.DataFrame({"unique_id": ids, "ds": dates, "mean": mean.ravel()})
    y["y"] = y["mean"] + rng.normal(size=len(y))
    ids, cutoff, step = np.indices((series, days - 10, horizon)).reshape(3, -1)
    rows = pd.DataFrame({"unique_id": ids, "cutoff": cutoff + 10, "ds": cutoff + step + 11})
    rows = rows.merge(y).assign(**{f"e{k}": rng.normal(size=len(rows)) for k in range(4)})
    return y.drop(columns="mean"), rows


Y, ROWS = market()
TWO = ROWS[[*KEYS, "y"]].assign(a=ROWS["mean"] + ROWS.e0, b=ROWS["mean"] + ROWS.e1)


def loss(result, model):
    miss = result.y.to_numpy()[:, None] - result.filter(like=f"{model}-q-").to_numpy()
    return (miss * (LEVELS - (miss < 0))).mean()


def after(first, good, bad):
    return lambda r: np.where(r.cutoff < first, good(r), bad(r))


def true(rows):
    return rows["mean"]


def rough(rows):
    return rows["mean"] + 2 * rows.e1


# The models, the first cutoff that is scored, and the most that the loss may be of the best one's.
CASES = {
    "errors that cancel": (
        {k: lambda r, k=k: true(r) + 3 * r[k] for k in ("e0", "e1", "e2")},
        30,
        0.85,
    ),
    "a price": ({"a": true, "b": lambda r: 1e4 + 100 * r.e0}, 10, 1.01),
    "an explosion": ({"a": after(80, true, lambda r: 1e3 * true(r)), "b": rough}, 80, 1.01),
    "the best stops": ({"a": after(80, true, lambda r: np.nan), "b": rough}, 80, 1.02),
    "the best comes late": ({"a": after(50, lambda r: np.nan, true), "b": rough}, 65, 1.03),
    "each is best for half": (
        {k: lambda r, k=k: true(r) + 2 * r.e0 * (r.unique_id % 2 == k) for k in (0, 1)},
        30,
        0.8,
    ),
    "a constant": ({"a": true, "b": lambda r: 50.0}, 30, 1.01),
    "a leak that ends": ({"a": after(80, lambda r: r.y, lambda r: np.nan), "b": true}, 80, 1.03),
    "a sharp one is biased": ({"a": lambda r: true(r) + 8, "b": rough}, 30, 1.0),
}


@pytest.mark.parametrize("name", slow_except(CASES, 0, 1, 2, 3, 4, 5))
def test_the_mixture_covers_and_keeps_up_with_the_best_model(name):
    models, first, most = CASES[name]
    forecasts = ROWS[[*KEYS, "y"]].assign(**{f"m{k}": make(ROWS) for k, make in models.items()})
    result = TableCalibrator(quantiles=LEVELS, combine=True).run(Y, forecasts)
    result = result[result.cutoff >= first]
    assert loss(result, "combined") < most * np.nanmin([loss(result, f"m{k}") for k in models])
    assert covered(result, model="combined").mean() == pytest.approx(0.9, abs=0.04)
    misses = [(result.y - result[model]).abs().mean() for model in (f"m{k}" for k in models)]
    assert (result.y - result.combined).abs().mean() < 1.03 * np.nanmin(misses)


def test_it_changes_no_other_column_and_one_model_stays_as_it_is():
    alone = TableCalibrator().run(Y, TWO.drop(columns="b"))
    result = TableCalibrator(combine=True).run(Y, TWO.drop(columns="b"))
    assert_frame_equal(result[alone.columns], alone)
    assert_allclose(result[COLUMNS], result[["a", "a-lo-90", "a-hi-90"]], rtol=1e-4)


@pytest.mark.parametrize("series", [2, 12])
def test_one_call_equals_nightly_ones_through_saving_gaps_and_a_late_model(series):
    forecasts = TWO.query(f"cutoff < 30 and unique_id < {series}")
    forecasts = forecasts.assign(
        b=forecasts.b.mask(forecasts.cutoff % 5 == 0),
        c=(forecasts.a + 1).mask(forecasts.cutoff < 20),
    )
    y = Y.query(f"unique_id < {series}")
    whole, nightly, parts = TableCalibrator(combine=True), TableCalibrator(combine=True), []
    for day in range(10, 30):
        tonight = night(y, forecasts, day)[1].dropna(axis=1)
        parts.append(nightly.run(y[y.ds <= day], tonight))
        nightly = pickle.loads(pickle.dumps(nightly))
    got, expected = pd.concat(parts).sort_index(), whole.run(y, forecasts)
    assert_allclose(got[COLUMNS], expected[COLUMNS], rtol=1e-7)


def test_no_bound_has_seen_a_later_outcome():
    result = TableCalibrator(combine=True).run(Y, TWO)
    other = TableCalibrator(combine=True).run(Y.assign(y=Y.y + 9 * (Y.ds > 60)), TWO)
    assert_allclose(*(each.query("cutoff <= 60")[COLUMNS] for each in (other, result)))


def test_units_and_the_order_of_columns_change_nothing():
    result = TableCalibrator(combine=True).run(Y, TWO)
    scaled = TWO[KEYS].assign(b=1e6 * TWO.b, a=1e6 * TWO.a)
    other = TableCalibrator(combine=True).run(Y.assign(y=1e6 * Y.y), scaled)
    assert_allclose(other[COLUMNS] / 1e6, result[COLUMNS], rtol=1e-3)


def test_a_model_that_is_sent_later_for_the_same_cutoff_joins_the_one_that_came_first():
    calibrator, tonight = TableCalibrator(combine=True), TWO.query("cutoff == 60")
    calibrator.run(Y[Y.ds < 60], TWO[TWO.cutoff < 60])
    first = calibrator.run(Y[Y.ds <= 60], tonight.drop(columns="b"))
    assert_allclose(first.combined, tonight.a)
    second = calibrator.run(Y[Y.ds <= 60], tonight.drop(columns="a"))
    assert ((second.combined - tonight.b) / (tonight.a - tonight.b)).mean() == pytest.approx(
        0.5, abs=0.15
    )


def test_it_can_begin_and_end_at_any_time_and_forget_a_model():
    calibrator = TableCalibrator()
    calibrator.run(Y[Y.ds < 50], TWO[TWO.cutoff < 50])
    result = calibrator.reconfigure(combine=True).run(Y[Y.ds < 90], TWO.query("50 <= cutoff < 90"))
    assert covered(result, model="combined").mean() == pytest.approx(0.9, abs=0.04)
    backtest = TWO.query("cutoff < 90").assign(c=TWO.a + 1).drop(columns=["a", "b"])
    result = calibrator.run(Y[Y.ds < 90], backtest)
    assert result.dropna(subset="combined").cutoff.unique().tolist() == [89]
    result = calibrator.forget(models=["b", "c"]).run(*night(Y, TWO.drop(columns="b"), 90))
    assert_allclose(result.combined, result.a)
    assert "combined" not in calibrator.reconfigure(combine=False).run(*night(Y, TWO, 91))
    calibrator.forget(models=["a", "b"]).run(*night(Y, TWO.drop(columns="a"), 92))
    assert calibrator.calibration_report().query("model == 'combined'")["count"].min() > 35


def test_its_name_is_not_taken_for_a_models():
    calibrator = TableCalibrator(combine=True)
    with pytest.raises(ValueError, match="'combined' already"):
        calibrator.run(Y, TWO.rename(columns={"b": "combined"}))
    with pytest.raises(ValueError, match="combine must be"):
        TableCalibrator(combine="yes")


def test_totals_paths_and_sums_are_of_the_mixture_too():
    calibrator = TableCalibrator(combine=True, whole_path=True, sums=[[]])
    result = calibrator.run(Y, TWO).query("cutoff >= 30")
    whole, members = (result[(result.unique_id == "__total") == side] for side in (True, False))
    for column in ("combined", "combined-mean"):
        assert_allclose(whole[column], members.groupby(["cutoff", "ds"])[column].sum(), rtol=1e-6)
    assert covered(whole, model="combined").mean() == pytest.approx(0.9, abs=0.06)
    totals = members.assign(y=members.groupby(["unique_id", "cutoff"]).y.cumsum())
    assert covered(totals, model="combined-total").mean() == pytest.approx(0.9, abs=0.03)
    paths = calibrator.sample_paths(400).query("unique_id == 0 and ds == 100").combined
    shown = members.query("unique_id == 0 and cutoff == 99 and ds == 100")
    assert paths.between(*shown[COLUMNS[1:]].iloc[0]).mean() == pytest.approx(0.9, abs=0.04)


SMALL_Y, SMALL = Y.query("unique_id < 4 and ds < 30"), TWO.query("unique_id < 4 and cutoff < 30")
STACKED = SMALL.melt(KEYS, ["a", "b"], "model", "forecast").assign(
    team=lambda t: t.model + "'s team"
)
LONG = STACKED.merge(pd.DataFrame({"quantile": [0.25, 0.5, 0.75], "z": [-1, 0, 1]}), how="cross")
LONG = LONG.assign(value=LONG.forecast + LONG.z, note="same").drop(columns=["forecast", "z"])


def test_where_rows_name_their_model_it_gets_rows():
    wide = TableCalibrator(combine=True).run(SMALL_Y, SMALL)
    result = TableCalibrator(combine=True).run(SMALL_Y, STACKED)
    assert_frame_equal(result[: len(STACKED)], TableCalibrator().run(SMALL_Y, STACKED))
    added = result[len(STACKED) :]
    assert (added.model == "combined").all()
    assert added.team.isna().all()
    assert_allclose(
        added[[*KEYS, "forecast", "forecast-lo-90", "forecast-hi-90"]], wide[[*KEYS, *COLUMNS]]
    )


def test_a_long_table_gets_a_row_for_each_level():
    columns = {f"{m}-q-{p}": SMALL[m] + z for m in "ab" for p, z in ((25, -1), (50, 0), (75, 1))}
    wide = TableCalibrator(quantiles=[0.25, 0.5, 0.75], combine=True)
    wide = wide.run(SMALL_Y, SMALL.assign(**columns))
    result = TableCalibrator(combine=True).run(SMALL_Y, LONG)
    assert result.index.is_unique
    added = result.query("model == 'combined'")
    assert_allclose(
        added.pivot(index=KEYS, columns="quantile", values="value"), wide.filter(like="combined-q-")
    )
    assert (added.note == "same").all()
    assert added.team.isna().all()
    with pytest.raises(ValueError, match="Add a column 'model_id'"):
        TableCalibrator(combine=True).run(SMALL_Y, LONG.query("model == 'a'").drop(columns="model"))


def test_draws_get_one_row_with_the_bounds_of_the_mixture():
    draws = STACKED.merge(pd.DataFrame({"sample_id": range(21)}), how="cross")
    draws = draws.assign(value=draws.pop("forecast") + (draws.sample_id - 10) / 5)
    added = TableCalibrator(combine=True).run(SMALL_Y, draws).query("model == 'combined'")
    assert len(added) == len(SMALL)
    assert covered(added.merge(SMALL_Y), model="value").mean() == pytest.approx(0.9, abs=0.08)


@pytest.mark.parametrize(
    "table",
    [SMALL, STACKED, STACKED.astype({"forecast": int}), LONG],
    ids=["wide", "stacked", "integers", "long"],
)
def test_polars_dask_and_categories_give_what_pandas_gives(table, monkeypatch):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    monkeypatch.setattr(planning, "LONE_SERIES", 2)

    def as_saved(result):
        keys = [key for key in ("model", *KEYS, "quantile") if key in result]
        return pd.read_csv(io.StringIO(result.to_csv(index=False))).sort_values(
            keys, ignore_index=True
        )

    def run(forecasts):
        return TableCalibrator(combine=True).run(SMALL_Y, forecasts)

    expected = as_saved(run(table))
    table = table.astype({"model": "category"} if "model" in table else {})
    assert_frame_equal(as_saved(run(table.set_index(KEYS)).reset_index()), expected)
    assert_frame_equal(as_saved(run(pl.from_pandas(table)).to_pandas()), expected)
    with dask.config.set(scheduler="synchronous"):
        assert_frame_equal(as_saved(run(dd.from_pandas(table, 3)).compute()), expected)


def test_the_ranking_is_of_common_rows_with_each_series_on_its_own_scale():
    # "a" is better on all series but the one that is a million times as large. "late" has only the
    # calm dates, and would win on its own rows.
    size = np.where(ROWS.unique_id == 0, 1e6, 1)
    calm = np.where(ROWS.cutoff >= 60, 0.5, 3)
    noise = {
        "a": np.where(size > 1, 3, 1) * ROWS.e0,
        "b": 2 * ROWS.e1,
        "late": 5 * ROWS.e2.mask(calm > 1),
    }
    forecasts = ROWS[[*KEYS, "y"]].assign(
        **{k: size * (true(ROWS) + calm * e) for k, e in noise.items()}
    )
    y = Y.assign(y=Y.y * np.where(Y.unique_id == 0, 1e6, 1))
    calibrator = TableCalibrator(quantiles=LEVELS, combine=True)
    result = calibrator.run(y, forecasts.assign(y=size * forecasts.y)).dropna()
    table = calibrator.compare_models().set_index("model")
    assert table.index.drop("combined").tolist() == ["a", "b", "late"]
    scale = y.groupby("unique_id").y.apply(lambda own: own.diff().abs().mean())
    numbers = result.select_dtypes(float).div(scale[result.unique_id].to_numpy(), axis=0)
    assert_allclose(table.loss, [loss(numbers, model) for model in table.index], rtol=1e-4)
    assert (table["count"] == len(result)).all()
    assert_allclose(table.ratio, table.loss / table.loss.min())
    assert table[["ratio_low", "ratio_high"]].iloc[0].tolist() == [1, 1]
    assert table.ratio["combined"] < 1.05
    assert 1 < table.ratio_low["late"] < table.ratio["late"] < table.ratio_high["late"] < 3
    assert table.weight.sum() == pytest.approx(1)
    assert table.weight.idxmax() == "a"


def test_equal_models_cannot_be_told_apart_and_one_that_stopped_spoils_nothing():
    calibrator = TableCalibrator()
    calibrator.run(
        Y,
        TWO.assign(old=TWO.a.mask(TWO.cutoff > 20), new=TWO.b.mask(TWO.cutoff < 30)).drop(
            columns="b"
        ),
    )
    table = calibrator.compare_models().set_index("model")
    assert table.ratio_low.iloc[1] < 1 < table.ratio_high.iloc[1]
    assert table.index[-1] == "old"
    assert table.loss.isna().tolist() == [False, False, True]
    assert table.weight.isna().all()


APART = SMALL.assign(a=SMALL.a.mask(SMALL.unique_id < 2), b=SMALL.b.mask(SMALL.unique_id >= 2))


@pytest.mark.parametrize("forecasts", [SMALL[SMALL.cutoff == 29], APART], ids=["early", "apart"])
def test_nothing_is_ranked_with_no_outcome_in_common(forecasts):
    calibrator = TableCalibrator(combine=True)
    calibrator.run(SMALL_Y, forecasts)
    with pytest.warns(UserWarning, match="nothing to rank"):
        table = calibrator.compare_models()
    assert table.loss.isna().all()
    assert table.weight.sum() == pytest.approx(1)


@pytest.mark.filterwarnings("error")
def test_a_hundred_new_columns_leave_the_frame_as_it_was():
    forecasts = SMALL.rename_axis(columns="what")
    forecasts.attrs["source"] = "shop"
    result = TableCalibrator(quantiles=np.arange(1, 40) / 40, combine=True).run(SMALL_Y, forecasts)
    assert result.shape[1] > 120
    assert (result.attrs, result.columns.name) == ({"source": "shop"}, "what")
