"""A job that is left to run: things change, and it says what is wrong."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from o2cp_sklearn import TableCalibrator

from .helpers import BOUNDS, covered, night, slow_except, tables, walks, wrap

Y, FORECASTS = tables(walks(20, 90))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POOLINGS = pytest.mark.parametrize("pooling", ["global", "local"])


def warm(forecasts=FORECASTS, y=Y, **options):
    calibrator = TableCalibrator(**options)
    calibrator.run(y[y.ds < 40], forecasts[forecasts.cutoff < 40])
    return calibrator


def rest(calibrator, forecasts=FORECASTS, y=Y):
    return calibrator.run(y[y.ds >= 40], forecasts[forecasts.cutoff >= 40])


def said(calls):
    with warnings.catch_warnings(record=True, action="always") as caught:
        list(calls)
    return [str(each.message) for each in caught]


def width(table, model="m", level=90):
    return table[f"{model}-hi-{level}"] - table[f"{model}-lo-{level}"]


def test_a_stray_column_and_a_dropped_model_change_nothing_for_the_others():
    plain, busy = warm(), warm(FORECASTS.assign(old=0.0))
    for day in range(40, 44):
        today, plans = night(Y, FORECASTS, day)
        got = busy.run(today, plans.assign(stray=1.0) if day == 41 else plans)
        assert_frame_equal(got[BOUNDS], plain.run(today, plans)[BOUNDS])
    counts = busy.calibration_report().groupby("model")["count"].sum()
    assert counts["old"] == 20 * 39 * 3  # its open intervals were judged
    assert busy.forget(models=["old", "stray"]).diagnose()["model"].unique().tolist() == ["m"]


@pytest.mark.parametrize("beside", [True, False])
def test_a_new_model_brings_its_own_backtest(beside):
    calibrator, backtest = warm(), FORECASTS[FORECASTS.cutoff <= 40].assign(new=FORECASTS.m)
    backtest = backtest.assign(m=backtest.m.where(backtest.cutoff == 40))
    got = calibrator.run(Y[Y.ds == 40], backtest if beside else backtest.drop(columns="m"))
    expected = TableCalibrator().run(Y, FORECASTS[FORECASTS.cutoff <= 40])
    assert_allclose(got[["new-lo-90", "new-hi-90"]], expected[BOUNDS])
    after = calibrator.run(*night(Y, FORECASTS.assign(new=FORECASTS.m), 41))
    asked = (FORECASTS.cutoff < 40 + beside) | (FORECASTS.cutoff == 41)
    assert_allclose(
        after[BOUNDS], TableCalibrator().run(Y, FORECASTS[asked]).loc[after.index, BOUNDS]
    )


def test_a_model_that_comes_back_has_heard_the_values_that_it_missed():
    forecasts, gap = FORECASTS.assign(other=FORECASTS.m), FORECASTS.cutoff.between(40, 49)
    calibrator = warm(forecasts)
    calibrator.run(Y[Y.ds.between(40, 49)], FORECASTS[gap])
    got = calibrator.run(*night(Y, forecasts, 50))
    expected = TableCalibrator().run(Y, FORECASTS[~gap & (FORECASTS.cutoff <= 50)])
    assert_allclose(width(got, "other"), width(expected)[got.index])


@POOLINGS
@pytest.mark.parametrize("cutoffs", [True, False])
def test_a_series_with_no_outcome_yet_stops_no_other(pooling, cutoffs):
    today, plans = night(Y, FORECASTS, 40)
    plans = plans if cutoffs else plans.drop(columns="cutoff")
    launched = pd.concat([plans, plans[:3].assign(unique_id=99)], ignore_index=True)
    got = warm(pooling=pooling).run(today, launched)
    without = warm(pooling=pooling).run(today, plans)
    # A pool's dates of tuning go by its size.
    others = width(got)[:-3].sum()
    assert others == pytest.approx(width(without).sum(), rel=0.05 * (pooling == "global"))
    assert got[BOUNDS][:-3].notna().all(axis=None)
    borrows = [pooling == "global"] * 3
    for marks in (*(got[name].notna() for name in BOUNDS), got["m-unvouched"]):
        assert marks[-3:].tolist() == borrows


OPTIONS = [{}, {"pooling": "local"}, {"whole_path": True}, {"method": "dtaci"}, {"method": "aci"}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_more_levels_and_steps_keep_what_was_learned(options):
    forecasts = tables(walks(20, 90), 5)[1]
    calibrator = warm(**options)
    before = calibrator.calibration_report()
    assert calibrator.reconfigure(coverage=[0.5, 0.9], horizon=5) is calibrator
    calibrator = pickle.loads(pickle.dumps(calibrator))
    report = calibrator.calibration_report().query("level == 0.9 and step <= 3")
    assert_frame_equal(report.reset_index(drop=True), before)
    got, same = rest(calibrator, forecasts), rest(warm(**options))
    near = got.ds - got.cutoff <= 3
    assert not got["m-unvouched"][near].any()
    assert width(got)[near].sum() == pytest.approx(width(same).sum(), rel=0.03)
    assert covered(got[~near]).mean() == pytest.approx(0.9, abs=0.04)
    assert covered(got, 50).mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_quantiles_can_be_added(options):
    calibrator = warm(**options).reconfigure(quantiles=[0.25])
    got = rest(calibrator).dropna()
    assert not got["m-unvouched"].any()
    assert (got.y < got["m-q-25"]).mean() == pytest.approx(0.25, abs=0.03)
    assert covered(got).mean() == pytest.approx(0.9, abs=0.025)


def test_fewer_levels_steps_and_models_and_other_names_change_no_number():
    calibrator = warm(FORECASTS.assign(other=0.0), coverage=[0.8, 0.9])
    calibrator.reconfigure(coverage=0.9, horizon=2, models=["m"], id_col="shop", target_col="sold")
    near, names = (
        FORECASTS[FORECASTS.ds - FORECASTS.cutoff <= 2],
        {"unique_id": "shop", "y": "sold"},
    )
    got = rest(calibrator, near.assign(other=0.0).rename(columns=names), Y.rename(columns=names))
    assert got.columns[-4:].tolist() == ["other", "m-unvouched", *BOUNDS]
    assert_frame_equal(got[BOUNDS], rest(warm(coverage=[0.8, 0.9]), near)[BOUNDS])
    assert calibrator.calibration_report()[["level", "step"]].max().tolist() == [0.9, 2]


def test_what_is_refused_drops_nothing():
    calibrator = warm()
    before = pickle.dumps(calibrator)
    for call, message in (
        (lambda: calibrator.reconfigure(horizon=4, method="acy"), "method must be"),
        (lambda: calibrator.reconfigure(freq=2), "freq=2"),
        (lambda: calibrator.reconfigure(coverage=90), "0.9 for 90%"),
        (lambda: calibrator.set_params(coverage=90), "0.9 for 90%"),
        (lambda: calibrator.forget([1, 77]), "no series 77 to forget"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
        assert pickle.dumps(calibrator) == before


@POOLINGS
def test_a_forgotten_series_is_gone_and_starts_anew_if_it_comes_back(pooling):
    calibrator, whole = (warm(pooling=pooling, whole_path=True) for _ in range(2))
    size, gone = len(pickle.dumps(calibrator)), [0, 3, 4, 5, 11]
    calibrator.forget(gone)
    assert len(pickle.dumps(calibrator)) < 0.95 * size
    for table in ("calibration_report", "past_errors", "diagnose"):
        expected = getattr(whole, table)().query("unique_id not in @gone").reset_index(drop=True)
        assert_frame_equal(getattr(calibrator, table)(), expected)
    y, forecasts = (table[~table.unique_id.isin(gone)] for table in (Y, FORECASTS))
    assert_frame_equal(*(each.run(*night(y, forecasts, 40)) for each in (calibrator, whole)))
    back = calibrator.run(*night(Y, FORECASTS, 41))
    assert (back["m-hi-90"].isna() | back["m-unvouched"]).equals(back.unique_id.isin(gone))
    assert pooling == "global" or back["m-hi-90"].isna().equals(back.unique_id.isin(gone))
    assert calibrator.forget(range(20)).diagnose().empty
    assert len(calibrator.run(*night(Y, FORECASTS, 42))) == 60


@pytest.mark.parametrize(
    "changed", [int, str.lower, "shop {}".format], ids=["zeros", "case", "all"]
)
def test_ids_that_stop_matching_are_named_once(changed):
    spelled = "{:03d}" if changed is int else "S{}"
    y, forecasts = (t.assign(unique_id=t.unique_id.map(spelled.format)) for t in (Y, FORECASTS))
    calibrator = warm(forecasts, y)
    y, forecasts = (t.assign(unique_id=t.unique_id.map(changed)) for t in (y, forecasts))
    (text,) = said(calibrator.run(*night(y, forecasts, day)) for day in range(40, 43))
    assert "do not match" in text
    assert "forget" in text


def test_outcomes_that_stop_are_named_once_and_late_ones_are_not():
    stopped = warm()
    with pytest.warns(UserWarning, match="no outcome"):  # a first call cannot tell
        late = warm(y=Y[Y.ds < 25])
    (text,) = said(stopped.run(Y[Y.ds == 39], night(Y, FORECASTS, day)[1]) for day in range(40, 55))
    assert "20 of the 20 series" in text
    assert set(stopped.diagnose()["status"]) == {"no outcomes"}
    for day in range(40, 55):
        late.run(Y[Y.ds == day - 15], night(Y, FORECASTS, day)[1])
    assert "no outcomes" not in set(late.diagnose()["status"])


def healthy(kind, rng, shape=(200, 120)):
    return {
        "walks": lambda: rng.normal(size=shape).cumsum(axis=1),
        "heavy tails": lambda: rng.standard_t(3, shape).cumsum(axis=1),
        "noise": lambda: rng.normal(size=shape),
        "sparse counts": lambda: rng.poisson(0.3, shape).astype(float),
    }[kind]()


@pytest.mark.parametrize("kind", ["walks", "heavy tails", "noise", "sparse counts"])
@pytest.mark.parametrize("horizon", slow_except([1, 14], 0))
def test_few_healthy_series_are_flagged(kind, horizon):
    warnings.filterwarnings("ignore", ".*set support")
    calibrator = TableCalibrator()
    y, forecasts = tables(healthy(kind, np.random.default_rng(1)), horizon)
    for stop in (30, 60, 120):
        calibrator.run(y[y.ds < stop], forecasts[forecasts.cutoff.between(stop // 2, stop - 1)])
        assert (calibrator.diagnose()["status"] != "ok").mean() <= 0.05


def broken():
    """From row 75 on, the changes of ten series are tripled, and one has no values."""
    changes = np.random.default_rng(2).normal(size=(40, 90))
    changes[:10, 75:] *= 3
    return changes.cumsum(axis=1)


@POOLINGS
def test_tripled_errors_and_stopped_outcomes_are_flagged_within_15_rows(pooling):
    y, forecasts = tables(broken())
    calibrator = TableCalibrator(pooling=pooling)
    calibrator.run(y[y.ds < 75], forecasts[forecasts.cutoff < 75])
    y = y[(y.unique_id != 20) | (y.ds < 75)]
    calibrator.run(y, forecasts[forecasts.cutoff >= 75])
    table = calibrator.diagnose()
    assert table.loc[0, ["unique_id", "status"]].tolist() == [20, "no outcomes"]
    assert set(table.unique_id[1:11]) == set(range(10))
    assert set(table.status[1:11]) == {"errors have grown"}
    assert_allclose(table[["coverage", "below", "above"]].sum(axis=1), 1)


def test_the_shares_are_those_that_a_user_would_count():
    calibrator = TableCalibrator([0.5, 0.9])
    got = calibrator.run(Y, FORECASTS.assign(m=FORECASTS.m + 1)).dropna()
    sides = pd.DataFrame({"below": got.y < got["m-lo-90"], "above": got.y > got["m-hi-90"]})
    table = calibrator.diagnose().set_index("unique_id").sort_index()
    assert_allclose(table[["below", "above"]], sides.groupby(got.unique_id).mean())
    assert_allclose(table["count"], got.groupby("unique_id").size())


def test_the_estimator_diagnoses_a_panel():
    y = pd.DataFrame(broken()[8:22]).stack().rename_axis(["shop", "t"]).to_frame("y")
    model = wrap().fit(y.query("t < 75"))
    table = model.update(y.query("t >= 75 and shop != 12")).diagnose()
    flagged = table[table.status != "ok"].set_index("shop")["status"].to_dict()
    assert flagged == {12: "no outcomes", 0: "errors have grown", 1: "errors have grown"}
