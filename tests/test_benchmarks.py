"""The baselines against known answers, and the pipelines on small generated data."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

from benchmarks import (
    bci,
    combining,
    coupling,
    first_season,
    floor,
    leaderboard,
    m4,
    nightly,
    panels,
    peers,
    quantiles,
    rescp,
    settled,
)
from benchmarks.files import DEFAULT_DATA, DataError, read
from benchmarks.multiqt import multiqt
from benchmarks.paper.__main__ import main
from benchmarks.paper.acmcp import Trackers
from benchmarks.paper.experiment import subsets
from benchmarks.paper.forecasters import forecast_in_blocks, walk_the_estimator
from benchmarks.paper.methods import COLUMNS, factory, search_space
from benchmarks.paper.offline import Offline, cf_rnn, copula_cpts
from benchmarks.paper.task import NINETY, Case, Sequence
from benchmarks.series import Problem, autoregression, last_season

from .helpers import last_value, shared, tables, walk


def test_acmcp_follows_its_authors():
    table = shared("reference/vectors/acmcp.csv").set_index("t")
    trackers = Trackers(np.array([0.05]), np.array([-1, 1]), 3, 0.1, 100, gain=0.2, saturation=0.5)
    means = np.c_[table["d1"], table["ma2"].shift(-2), table["ma3"].shift(-3)]
    issued = [trackers.step(np.full(3, np.nan))]
    issued += map(trackers.step, table[["e1", "e2", "e3"]].to_numpy(), means)
    for h in (1, 2, 3):
        expected = table[[f"lo{h}", f"up{h}"]].dropna()
        ours = np.array(issued)[expected.index - h, 0, :, h - 1]
        assert_allclose(ours, expected, atol=1e-9, rtol=0)


def test_cf_rnn_takes_the_bonferroni_order_statistic():
    scores = np.arange(1.0, 40)[:, None] * [1, 10]
    assert cf_rnn(scores, 0.9).tolist() == [38, 380]
    assert cf_rnn(scores, 0.98).tolist() == [np.inf, np.inf]


def test_copula_cpts_covers_whole_trajectories_with_less_than_bonferroni():
    scores = np.abs(np.random.default_rng(0).normal(size=(25_000, 6)).cumsum(axis=1))
    thresholds = copula_cpts(scores[:5000], 0.9)
    assert (scores[5000:] <= thresholds).all(axis=1).mean() == pytest.approx(0.9, abs=0.015)
    assert (thresholds < cf_rnn(scores[:5000], 0.9)).all()


def test_an_infinite_set_is_capped_at_the_largest_score_and_counted():
    sequence = Sequence(np.arange(12.0)[:, None], np.zeros((12, 2, 1)))
    method = Offline(cf_rnn, share=1)
    method.warm_up([sequence])
    balls = method.run(sequence)
    assert balls.radius[0, NINETY].tolist() == [10, 11]
    assert balls.capped[0, [0, NINETY], 0].tolist() == [False, True]


@pytest.mark.parametrize("column", COLUMNS)
def test_no_column_sees_an_outcome_early(column):
    def radii(y):
        warmup, test = Sequence(y[:, None], last_value(y, 3)[..., None]).split(120)
        method = factory(column, {name: values[0] for name, values in space.items()}, None)()
        method.warm_up([warmup])
        return method.run(test).radius[:40]

    y, space = walk(200), search_space(column)
    assert_array_equal(radii(y), radii(np.r_[y[:160], 50 * y[160:]]))
    trials = 1 + sum(len(values) - 1 for values in space.values())
    assert trials == (1 if column == "defaults" else 8)


def test_a_track_learns_only_from_those_that_ended_before_it_began():
    def track(y, span=(0, 0)):
        return Sequence(y[:, None], last_value(y, 2)[..., None], span=span)

    def radii(factor):
        tests = [track(factor * walk(30), (1, 5)), track(walk(30), (4, 9)), track(walk(30), (6, 8))]
        case = Case([track(walk(60))], tests, continues=False)
        return [part.radius for part in subsets(factory("defaults", {}, None), [case], None)]

    (_, during, after), (_, during_a_rough_one, after_a_rough_one) = radii(1), radii(50)
    assert_array_equal(during, during_a_rough_one)
    assert after_a_rough_one[0, NINETY, 0] > 5 * after[0, NINETY, 0]


def test_no_forecaster_sees_an_outcome_early():
    y = walk(200)
    changed = np.r_[y[:160], 50 * y[160:]]
    for model in (last_season, autoregression):
        assert_array_equal(model(y, 7, 3)[:160], model(changed, 7, 3)[:160])
    assert_array_equal(*(walk_the_estimator(v, 4, 3, 120)[:40] for v in (y, changed)))
    assert_array_equal(*(forecast_in_blocks(v, 4, 3, 100, 25)[:60] for v in (y, changed)))


def test_forecasts_made_in_blocks_are_the_sktime_models_own():
    y = walk(110)
    assert_allclose(forecast_in_blocks(y, 4, 3, 30, 7)[::7], walk_the_estimator(y, 4, 3, 30)[::7])


@pytest.mark.slow
@pytest.mark.parametrize("name", peers.HEADLINE)
@pytest.mark.filterwarnings("ignore")
def test_no_peer_sees_an_outcome_early(name):
    def upper(y):
        return peers.HEADLINE[name](Problem("", "", 1, y, last_season(y, 1, 3)))[1][30:80]

    y = walk(100)
    assert not np.isnan(upper(y)).any()
    assert_array_equal(upper(y), upper(np.r_[y[:80], 50 * y[80:]]))


@pytest.fixture
def data(tmp_path):
    rng = np.random.default_rng(0)

    def save(name, tables):
        pd.concat(map(pd.DataFrame, tables)).to_csv(tmp_path / f"{name}.csv.gz", index=False)

    def path(n):
        return (1 + rng.normal(size=n).cumsum() / 10).cumsum()

    times = pd.date_range("2000", periods=400, freq="6h")
    tracks = [{"scene": i // 2, "track_id": i, "step": range(35), "moving": 1} for i in range(10)]
    save("lane_argoverse2", [track | {"x_m": path(35), "y_m": path(35)} for track in tracks])
    storms = [
        {"storm_id": i, "time": times[32 * i :][:30], "lon": path(30), "lat": path(30)}
        for i in range(10)
    ]
    save("cyclone_best_track", storms)
    official = [
        {"storm_id": s["storm_id"], "origin_time": s["time"][:-2], "lead_hours": 12}
        | {f"forecast_{axis}": s[axis][2:] + rng.normal(size=28) / 10 for axis in ("lon", "lat")}
        for s in storms
    ]
    save("cyclone_official_forecasts", official)
    flu = [{"location": i, "date": times[:110], "admissions": rng.poisson(30, 110)} for i in "AB"]
    save("flu_admissions", flu)
    save("weather_jena", [{"time": times[:240], "co2_ppm": 400 + walk(240)}])
    save("elec2", [{"step": 24384 + np.arange(240), "transfer": walk(240, seed=1)}])
    (tmp_path / "series").mkdir()
    (tmp_path / "series" / "index.csv").write_text("name,sp,horizon\nwalk,1,2\n")
    pd.DataFrame({"time": times[:200], "y": walk(200)}).to_csv(
        tmp_path / "series" / "walk.csv", index=False
    )
    return tmp_path


@pytest.mark.slow
def test_the_papers_pipeline_fills_every_cell(data):
    main(["--data", str(data), "--out", str(data / "out"), "--quick", "--jobs", "1"])
    results = pd.read_csv(data / "out" / "results.csv")
    assert results.columns.tolist() == ["dataset", "method", "metric", "mean", "std"]
    assert len(results) == 5 * 10 * 4
    assert np.isfinite(results[["mean", "std"]]).all(axis=None)
    hosp = results.query("dataset == 'hosp' and metric == 'CS'").set_index("method")["mean"]
    assert hosp["defaults"] < 0.1 < hosp["CF-RNN"]  # joint coverage is far above each step's target
    assert len(list((data / "out").glob("*.png"))) == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_peers_pipeline_scores_every_method(data):
    peers.main(["--data", str(data), "--out", str(data / "out"), "--jobs", "1"])
    table = pd.read_csv(data / "out" / "peers.csv").set_index("method")
    assert table.loc["rolling split conformal", "score"].tolist() == [1, 1]
    assert table["score"].between(0.7, 1.5).all()
    assert table["coverage"].drop("ResCP (step 1)").between(0.8, 1).all()
    # ResCP has no feedback, and its kernel leaves it few errors of so short a series.
    assert table.loc["ResCP (step 1)", "coverage"].between(0.7, 0.9).all()


def test_a_missing_file_is_explained(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--data", str(tmp_path), "--out", str(tmp_path), "--jobs", "1"])
    message = capsys.readouterr().err
    assert all(part in message for part in ("lane_argoverse2.csv.gz is missing", "x_m", "Argo AI"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;y\n2024-01-31;1.5\n", "lacks time, y"),
        ("time,y\n2024-01-31,1,5\n", "cannot be read as UTF-8 CSV"),
        ('time,y\n2024-01-31,"1,5"\n', "row 1: y is '1,5', not a number"),
        ("time,y\n01/02/2024,1\n", "row 1: time is '01/02/2024', not an ISO time"),
    ],
)
def test_an_ambiguous_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        read(tmp_path / "a.csv", "a test", ["y"], times=["time"])


def test_bellman_conformal_inference_plans_as_its_authors_do():
    betas = shared("reference/vectors/dtaci.csv").set_index("t")["beta"]
    lengths = 0.08 * np.sqrt([[1], [2], [3]]) * ndtri(1 - bci.LEVELS / 2)
    for row in shared("reference/vectors/bci_plan.csv").itertuples():
        chance = (betas.loc[row.t - 100 : row.t - 1].to_numpy()[:, None] < bci.LEVELS).mean(axis=0)
        best, cost = bci.plan(lengths, chance, row.lam, 0.1)
        assert (bci.LEVELS[best], cost) == pytest.approx((row.level, row.cost), rel=1e-5)


@pytest.mark.slow
def test_coupling_pays_where_the_steps_dependence_changes_in_sight():
    problem = coupling.generated(6000, spells=True, seen=True)
    plain, coupled = (coupling.measure(problem, penalty) for penalty in (0, 0.2))
    assert coupled["excess misses"] < 0.95 * plain["excess misses"]
    assert coupled["coverage"] == pytest.approx(plain["coverage"], abs=0.005)


def test_multiqt_moves_by_each_outcome_once_it_is_known_and_projects():
    base, levels, dates = np.tile([0.0, 0.1], (4, 1)), np.array([0.2, 0.8]), np.arange(4)
    issued = multiqt(base, levels, np.array([0.05, np.nan, 9, 9]), dates, dates + 2)
    assert_allclose(issued, [[0, 0.1], [0, 0.1], [0.02, 0.08], [0.02, 0.08]])
    base = np.tile([0.0, 0.02], (2, 1))
    issued = multiqt(base, levels, np.array([0.01, 0]), dates[:2], dates[:2] + 1)
    assert_allclose(issued[1], [0.01, 0.01])


def test_rescp_takes_the_narrowest_interval_and_sees_no_outcome_early():
    errors = np.array([0.0, 1, 2, 50])
    assert rescp.narrowest(errors, np.array([3, 3, 3.5, 0.5]), 0.9).tolist() == [0, 2]
    y = walk(300)
    changed = np.r_[y[:200], 100 * y[200:]]
    (lower, upper), (other, _) = (
        rescp.rescp(Problem("", "", 1, each, last_value(each, 2))) for each in (y, changed)
    )
    assert_array_equal(lower[:200], other[:200])
    covered = (lower[90:-1, 0] <= y[91:]) & (y[91:] <= upper[90:-1, 0])
    assert 0.7 < covered.mean() < 0.95


def test_the_benchmark_of_quantiles_mends_narrow_ones_with_every_method():
    y, table = tables(np.random.default_rng(0).normal(size=(10, 120)), horizon=1)
    table = table.drop(columns="m")
    for level in (0.1, 0.5, 0.9):
        table[level] = 0.2 * ndtri(level)
    got = quantiles.compare([quantiles.Issued(y, table, [0.1, 0.5, 0.9], 40, {})], 0.1)
    assert got.loc["as issued"].tolist() == pytest.approx([1, 1, 0.4, 0.4], abs=0.04)
    assert got.loss[1:].between(0.7, 0.85).all()
    assert_allclose(got[["below", "above"]][1:], 0.1, atol=0.03)


@pytest.mark.slow
def test_the_saved_size_of_a_nightly_job_levels_off():
    sizes = nightly.year(series=400, nights=215)["MiB"]  # the ledger is full in the fifth month
    assert sizes[8] < 1.05 * sizes[6]


@pytest.mark.slow
def test_a_settled_pool_of_a_thousand_saves_in_150_kib_a_series():
    assert 50 < settled.settle(series=1000, count=135)["saved KiB per series"] < 150


def test_msis_divides_each_series_interval_score_by_its_mean_change():
    past = pd.DataFrame({"unique_id": list("aaabbb"), "y": [0, 1, 4, 0, 10, 0]})
    test = pd.DataFrame({"unique_id": ["a", "b"], "y": [5.0, 0.0]})
    lower, upper = pd.Series([2.0, -5.0]), pd.Series([4.0, 5.0])
    assert m4.msis(past, test, lower, upper) == pytest.approx(((2 + 40 * 1) / 2 + 10 / 10) / 2)


@pytest.mark.filterwarnings("ignore")
def test_the_m4_benchmark_puts_each_bound_beside_its_outcome_in_any_order_of_rows(tmp_path):
    y = np.random.default_rng(0).normal(size=(200, 133)).cumsum(axis=1)
    series, t = np.indices(y.shape).reshape(2, -1)
    last = np.where(t >= 120, y[series, 119], np.nan)
    rows = pd.DataFrame({"unique_id": series, "t": t - 120, "y": y.ravel()})
    rows = rows.assign(**dict.fromkeys(m4.ENTRIES, last)).sample(frac=1, random_state=0)
    rows.to_csv(tmp_path / "m4_weekly.csv.gz", index=False)
    figures = m4.weekly(tmp_path)
    assert figures.coverage.tolist() == pytest.approx([0.95] * 3, abs=0.03)
    # At step h, the exact interval has an expected score of 4.68 sqrt(h), and a mean change is 0.8.
    exact = 4.68 * np.sqrt(np.arange(1, 14)).mean() / 0.8
    assert figures.MSIS["naive benchmark"] == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("pooled", [True, False])
def test_split_conformal_on_a_panel_sees_no_outcome_after_the_last_cutoff(pooled):
    def bounds(y):
        outcomes, cv = panels.long_tables(y, np.zeros((5, 8, 3)), np.arange(20, 28))
        found = panels.split_conformal(panels.Panel("", 1, 3, outcomes), cv, "m", pooled)
        return found[panels.at_last_cutoff(cv)]

    y = np.random.default_rng(0).normal(size=(5, 31))
    assert (bounds(y)[:, 1] > 0).all()
    assert_array_equal(bounds(y), bounds(np.c_[y[:, :28], 50 * y[:, 28:]]))


def test_the_business_benchmark_gives_the_median_and_the_worst_of_its_single_series(tmp_path):
    y = 100 + np.random.default_rng(0).normal(size=(3, 30)).cumsum(axis=1)
    rows = pd.DataFrame(y).rename_axis(index="unique_id", columns="t").stack().reset_index(name="y")
    folder = tmp_path / "panels"
    folder.mkdir()
    index = pd.DataFrame({"name": floor.BUSINESS, "sp": 1, "horizon": 4})
    index.to_csv(folder / "index.csv", index=False)
    # Three data sets hold one series each, and the fourth holds all three.
    for name, series in zip(floor.BUSINESS, [[0], [1], [2], [0, 1, 2]], strict=True):
        rows[rows.unique_id.isin(series)].to_csv(folder / f"{name}.csv.gz", index=False)
    with parallel_config("sequential"):
        figures = floor.business(tmp_path)
    best, median, worst = sorted(figures["score over its own"].iloc[:3])
    together = figures.iloc[3]
    assert best < together["score over its own"] < worst
    assert together["median series"] == pytest.approx(median)
    assert together["worst series"] == pytest.approx(worst)
    assert together["coverage"] == pytest.approx(figures["coverage"].iloc[:3].mean())


def test_the_leaderboard_forecasts_by_seasonal_naive_half_a_horizon_apart():
    past = np.arange(60.0).reshape(2, 30)
    past[1, :19] = np.nan
    y, forecasts = leaderboard.tables(leaderboard.Task(past, np.zeros((2, 6)), sp=4))
    assert len(y) == 41
    assert sorted(set(forecasts.query("unique_id == 0").cutoff)) == [17, 20, 23, 26, 29]
    last = forecasts.query("unique_id == 0 and cutoff == 29")
    assert last.naive.tolist() == [26, 27, 28, 29, 26, 27]
    assert forecasts.query("unique_id == 1").cutoff.min() == 20


def test_m1_is_rebuilt_as_published_and_we_beat_seasonal_naive_on_it():
    shared("data/leaderboard.csv")
    losses = leaderboard.over_naive(DEFAULT_DATA, ["m1_quarterly"])  # which checks naive's MASE
    assert losses.loc[leaderboard.OURS].item() < 0.6


@pytest.mark.slow
def test_no_first_season_of_flu_loses_much():
    shared("data/hubs/outcomes.csv.gz", nrows=1)
    seasons = first_season.flu(DEFAULT_DATA)
    assert len(seasons) == 12
    assert seasons.loss.median() < 1
    assert seasons.loss.max() < 1.2


@pytest.mark.slow
def test_a_combination_of_hub_teams_keeps_up_with_the_best_of_them():
    shared("data/hubs/outcomes.csv.gz")
    table = combining.hubs(DEFAULT_DATA)
    assert table["over the best"]["max"] < 1.06
    assert table["over the median"]["gmean"] < 0.9
