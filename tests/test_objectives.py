"""Each objective moves the quantity it names, on real data, with coverage held."""

from functools import cache

import numpy as np
import pytest
from statsmodels.datasets import co2

from o2cp_sklearn import O2CPCalibrator
from o2cp_sklearn.engine.bounds import select
from o2cp_sklearn.methods import ACI, CPID, DtACI
from o2cp_sklearn.metrics import interval_score
from o2cp_sklearn.objectives import (
    DecisionCost,
    IncreasingLevels,
    MonotoneWidths,
    Pinball,
    SmoothWidths,
)

from .helpers import (
    METHODS,
    hit_rate,
    last_value,
    slow_except,
    targets,
    walk,
    wrap,
)

H, START = 6, 200
Y = co2.load_pandas().data["co2"].ffill().to_numpy()  # weekly, at Mauna Loa
# Last year's values plus the usual yearly rise, whose errors are of one size at every step.
FORECASTS = targets(np.r_[np.full(52, np.nan), Y], H)[: len(Y)] + 1.3
TRUTH = targets(Y, H)[START:-H]


def run(method, objective, **options):
    calibrator = O2CPCalibrator(
        H, method=method, objective=objective, coverage=0.9, sp=52, **options
    )
    sets = calibrator.run(Y, FORECASTS)
    assert np.abs(hit_rate(sets, Y, START) - 0.9).max() < 0.035
    return select(sets, np.s_[START:-H, 0])


def overshoot(sets):
    return np.maximum(sets.lower - TRUTH, 0) + np.maximum(TRUTH - sets.upper, 0)


@cache
def plain(method):
    return run(method, Pinball(penalty=0))


@pytest.mark.slow
def test_the_penalty_spreads_misses_over_trajectories():
    def excess(sets):
        return np.maximum((overshoot(sets) > 0).mean(axis=1) - 0.1, 0).mean()

    ratios = [excess(run(each, Pinball(penalty=0.05))) / excess(plain(each)) for each in METHODS]
    assert np.mean(ratios) < 1
    assert max(ratios) < 1.05


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
class TestOnRealData:
    def test_increasing_levels(self, method):
        def j_inc(sets):
            return np.maximum(np.diff(sets.level), 0).sum(axis=1).mean()

        assert j_inc(run(method, Pinball() + IncreasingLevels(1))) < j_inc(plain(method)) / 2

    def test_monotone_widths(self, method):
        def shrinking(sets):
            return (np.diff(sets.radius) < -1e-9).mean()

        assert (
            shrinking(run(method, Pinball() + MonotoneWidths(100))) < shrinking(plain(method)) / 5
        )

    def test_smooth_widths(self, method):
        def roughness(sets):
            return (np.diff(sets.radius) ** 2).mean()

        assert roughness(run(method, Pinball() + SmoothWidths(0.1))) < 0.8 * roughness(
            plain(method)
        )

    def test_decision_cost(self, method):
        prices = np.array([30, 30, 20, 20, 15, 15])

        def cost(sets):
            return (2 * sets.radius + prices * overshoot(sets)).mean()

        priced = cost(run(method, DecisionCost(1, prices)))
        assert priced < 0.95 * cost(run(method, None, plain_errors=True))
        assert priced < cost(run(method, None))

    def test_a_callable(self, method):
        def unevenness(candidates):
            return 0.05 * candidates.width.var(axis=1)

        sets = run(method, Pinball(0) + unevenness)
        # CPID's feedback holds each tail of each step to its own rate, and so gives way least.
        share = 0.75 if method == "cpid" else 0.5
        assert sets.radius.var(axis=1).mean() < share * plain(method).radius.var(axis=1).mean()


@pytest.mark.parametrize("method", slow_except([ACI(0), DtACI([0]), CPID(0)], 2), ids=repr)
def test_a_heavy_step_gives_way_less(method):
    # Layer one is frozen, since in time it pushes every step back to its coverage.
    def radius(objective):
        calibrator = O2CPCalibrator(H, method=method, objective=objective, coverage=0.9, sp=52)
        return calibrator.run(Y[:700], FORECASTS[:700]).radius[START:, 0]

    def moved(weights):
        pulled = radius(Pinball(0, horizon_weights=weights) + SmoothWidths(0.05))
        return np.median(np.abs(pulled - radius(Pinball(0))), axis=0)

    first, last = moved([100, 1, 1, 1, 1, 1]), moved([1, 1, 1, 1, 1, 100])
    assert first[0] < last[0] / 2
    assert last[-1] < first[-1] / 2


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_widths_on_a_random_walk_almost_never_shrink(method):
    y, objective = walk(3000), Pinball() + MonotoneWidths(strength=100)
    calibrator = O2CPCalibrator(12, method=method, objective=objective, coverage=0.9)
    sets = calibrator.run(y, last_value(y, 12))
    assert (np.diff((sets.upper - sets.lower)[12:]) < -1e-9).mean() < 0.01
    assert np.abs(hit_rate(sets, y) - 0.9).max() < 0.03


def test_a_callable_sees_the_documented_argument():
    seen = []

    def spy(c):
        seen.append((c.level.shape, c.width.shape, c.pit.shape, c.weight.sum(), c.alpha))
        return np.zeros(len(c.level))

    y = walk(60)
    sets = O2CPCalibrator(3, objective=spy, coverage=0.8, n_neighbors=10).run(y, last_value(y, 3))
    tail_alpha = pytest.approx(0.1)
    assert seen[-1] == ((14, 3), (14, 3), (10, 3), pytest.approx(1), tail_alpha)
    np.testing.assert_array_equal(sets.radius, sets.nominal)  # no preference, no move


@pytest.mark.parametrize("rows", [30, 100, 400])
def test_the_advised_penalty_costs_little_at_any_length(rows):
    def score(penalty, y):
        calibrator = O2CPCalibrator(H, objective=Pinball(penalty), coverage=0.9)
        sets, later = calibrator.run(y, last_value(y, H)), np.s_[rows // 3 : -H]
        return interval_score(targets(y, H)[later], sets.lower[later, 0], sets.upper[later, 0], 0.9)

    walks = [walk(rows, seed) for seed in range(1500 // rows)]
    assert sum(score(0.05, y) for y in walks) < 1.05 * sum(score(0, y) for y in walks)


def test_terms_of_a_sum_are_set_by_name_without_touching_the_original():
    objective = Pinball() + SmoothWidths(1) + SmoothWidths(2) + len
    model = wrap(objective=objective)
    model.set_params(objective__pinball__penalty=0.5, objective__smoothwidths_2__strength=7)
    assert model.objective == Pinball(0.5) + SmoothWidths(1) + SmoothWidths(7) + len
    assert objective == Pinball() + SmoothWidths(1) + SmoothWidths(2) + len
    assert model.clone().get_params()["objective__smoothwidths_2__strength"] == 7
    with pytest.raises(ValueError, match=r"no term 'penalty'.*'pinball'"):
        model.set_params(objective__penalty=1)
