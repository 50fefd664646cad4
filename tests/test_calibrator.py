import pickle
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from o2cp_sklearn import O2CPCalibrator
from o2cp_sklearn.engine import layer_one
from o2cp_sklearn.engine.bounds import select
from o2cp_sklearn.methods import ACI, CPID, AdmissibleSet, DtACI, Method, ScoreWindow
from o2cp_sklearn.objectives import DecisionCost, MonotoneWidths, Pinball, SmoothWidths

from .helpers import METHODS, assert_same_sets, hit_rate, last_value, pool_of, targets, walk

Y = walk(300)
FORECASTS = last_value(Y, 3) + 0.1 * np.random.default_rng(1).normal(size=(300, 3))
OPTIONS = [
    *({"method": method} for method in METHODS),
    {"context": "forecast"},
    {"recenter": True, "sp": 7},
    {"conformity_score": "learned"},
    {"conformity_score": "absolute"},
    {"objective": DecisionCost() + SmoothWidths(0)},
    {"objective": Pinball() + MonotoneWidths(0.1)},
]


def make(**options):
    return O2CPCalibrator(3, **{"coverage": [0.5, 0.9], "window": 100, **options})


@pytest.mark.parametrize("options", OPTIONS, ids=str)
class TestEverySetting:
    def test_the_future_never_changes_the_past(self, options):
        changed = make(**options).run(
            np.r_[Y[:200], 9 * Y[200:]], np.r_[FORECASTS[:200], -FORECASTS[200:]]
        )
        sets = make(**options).run(Y, FORECASTS)
        assert_same_sets(select(sets, np.s_[:200]), select(changed, np.s_[:200]))

    @pytest.mark.parametrize("c", [3.7e-9, 1234.5e6])
    def test_bounds_scale_with_the_series(self, options, c):
        sets, scaled = make(**options).run(Y, FORECASTS), make(**options).run(c * Y, c * FORECASTS)
        assert_allclose([scaled.lower / c, scaled.upper / c], [sets.lower, sets.upper], atol=1e-6)

    def test_radius_zero_is_the_method_alone(self, options):
        alone = make(**options | {"objective": None}).run(Y, FORECASTS)
        pinned = make(**options, radius=0).run(Y, FORECASTS)
        assert_array_equal([pinned.lower, pinned.upper], [alone.lower, alone.upper])

    def test_the_choice_stays_in_the_admissible_set(self, options):
        sets = select(make(**options, radius=0.3, coverage=0.8).run(Y, FORECASTS), np.s_[3:])
        assert (
            (sets.narrowest <= sets.radius + 1e-12) & (sets.radius <= sets.widest + 1e-12)
        ).all()
        assert (sets.radius != sets.nominal).any()

    def test_the_saved_state_stops_growing(self, options):
        calibrator, sizes = make(**options), []
        for _ in range(4):  # the longest buffer is full after two
            calibrator.run(Y, FORECASTS)
            sizes.append(len(pickle.dumps(calibrator)))
        assert sizes[3] <= 1.01 * sizes[1]  # how well it packs depends a little on the values


@pytest.mark.parametrize(("n", "rank"), [(9, 9), (15, 15), (19, 18), (30, 28)])
@pytest.mark.parametrize("method", [ACI(0), CPID(0), DtACI([0])], ids=repr)
def test_the_right_order_statistic_is_taken(method, n, rank):
    y = np.r_[0, np.random.default_rng(0).permutation(n) + 1]
    sets = O2CPCalibrator(1, method=method, objective=None, coverage=0.9, plain_errors=True).run(
        y, np.zeros((n + 1, 1))
    )
    assert sets.upper[-1].item() == rank
    assert not sets.extrapolated[-1].item()


def test_past_the_largest_score_sets_are_finite_and_flagged_or_else_infinite():
    y, forecasts = np.arange(9.0), np.zeros((9, 1))
    finite = O2CPCalibrator(1, method=ACI(0), coverage=[0.9, 0.99]).run(y, forecasts)
    assert 8 < finite.upper[-1, 0, 0] < finite.upper[-1, 1, 0] < np.inf
    assert finite.extrapolated[-1].all()
    infinite = O2CPCalibrator(1, method=ACI(0, infinite=True), coverage=0.9, plain_errors=True).run(
        y, forecasts
    )
    assert infinite.upper[-1].item() == np.inf


@pytest.mark.parametrize(
    "method",
    [
        ACI(0.2, infinite=True),
        DtACI(infinite=True),
        CPID(integrator="tan", tan_saturation=0.02, infinite=True),
    ],
    ids=repr,
)
def test_infinite_sets_pass_through_layer_two(method):
    sets = make(method=method, objective=Pinball() + MonotoneWidths()).run(Y, FORECASTS)
    assert np.isinf(sets.upper[50:]).any()
    assert (sets.lower <= sets.upper).all()
    gap = np.abs(hit_rate(sets, Y) - sets.coverage[:, None]).max(axis=1)
    assert (gap < [0.1, 0.06]).all()


def test_levels_are_sorted_and_not_rounded():
    y = np.r_[0, np.arange(1.0, 1000)]
    calibrator = O2CPCalibrator(
        1, method=ACI(0), objective=None, coverage=[0.975, 0.8, 0.9], plain_errors=True
    )
    sets = calibrator.run(y, np.zeros((1000, 1)))
    assert sets.coverage.tolist() == [0.8, 0.9, 0.975]
    assert sets.upper[-1].ravel().tolist() == [800, 900, 975]


def test_before_its_first_absolute_score_a_step_gets_the_whole_line_and_gives_no_feedback():
    calibrator = make(method="aci", conformity_score="absolute")
    sets = calibrator.run([0, 1], np.zeros((2, 3)))
    assert np.isinf(sets.upper[:, 0]).tolist() == [[True] * 3, [False, True, True]]
    assert_array_equal(
        pool_of(calibrator).layer_one.state["level"], pool_of(calibrator).layer_one.state["alpha"]
    )


@pytest.mark.parametrize("support", [None, (0, None)])
def test_the_misses_that_move_the_method_are_those_a_user_counts(support, monkeypatch):
    monkeypatch.setattr(layer_one, "IDLE_SIZE", 0)  # which goes by scores that a user cannot see
    rng = np.random.default_rng(0)
    y = 0.1 * rng.poisson(2, size=1500)  # ties, at values that floats cannot hold
    forecasts = last_value(y, 3) - 0.1
    y[rng.random(1500) < 0.1], forecasts[rng.random((1500, 3)) < 0.1] = np.nan, np.nan
    calibrator = make(method="aci", support=support, conformity_score="learned")
    sets, truth = calibrator.run(y, forecasts), targets(y, 3)[:, None]
    judged = np.isfinite(truth + sets.radius)
    missed = (truth < sets.lower) | (truth > sets.upper) | sets.empty
    ties = np.isclose(truth, sets.center[:, None], rtol=1e-12, atol=0)
    alpha, excess = 1 - sets.coverage[:, None], np.zeros((2, 3))
    for counts, miss, tie in zip(judged, missed, ties, strict=True):
        after = excess + counts * (miss - alpha)
        excess = np.where(tie & ~miss, np.maximum(after, np.minimum(excess, 0)), after)
    expected = alpha - 0.005 * excess
    assert_allclose(pool_of(calibrator).layer_one.state["level"], expected, atol=1e-9)
    assert_array_equal(np.isnan(sets.upper[:, 0]), np.isnan(forecasts))


def test_layer_two_works_when_no_trajectory_is_complete():
    rng = np.random.default_rng(0)
    size = np.tile([1, 1, 10, 10, 1, np.nan, np.nan], 200)  # no data at weekends
    y, forecasts = size * rng.normal(size=1400), np.zeros((1400, 8))
    forecasts[:, 3] = np.nan
    sets = O2CPCalibrator(8, coverage=0.9, sp=7).run(y, forecasts)
    radius, aimed_at = sets.radius[700:, 0], targets(size, 8)[700:]
    assert np.nanmedian(radius[aimed_at == 1]) == pytest.approx(1.645, rel=0.4)
    assert np.nanmedian(radius[aimed_at == 10]) == pytest.approx(16.45, rel=0.3)


def test_new_sequence_drops_open_forecasts_and_keeps_what_was_learned():
    calibrator = make(method=ACI(0), objective=None, plain_errors=True)
    before = calibrator.run(Y, FORECASTS).radius[-1]
    after = calibrator.new_sequence().step(1e6, np.full(3, 1e6)).radius
    assert_array_equal(after, before)
    assert pool_of(calibrator).layer_one.window.largest.max() < 100


def test_inputs_and_outputs_are_not_aliased():
    calibrator, buffer = make(), np.empty(3)
    for y, forecast in zip(Y, FORECASTS, strict=True):
        buffer[:] = forecast
        sets = calibrator.step(y, buffer)
        upper = sets.upper.copy()
        sets.center[:] = sets.coverage[:] = sets.upper[:] = 0
    assert_array_equal(upper, make().run(Y, FORECASTS).upper[-1])


def test_draws_follow_the_seed_and_leave_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    one, same, other = (
        make(method="dtaci", objective=None, random_state=s).run(Y, FORECASTS) for s in (1, 1, 2)
    )
    assert_same_sets(one, same)
    assert (one.upper != other.upper).any()
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_users_own_method_gets_both_layers():
    class Tracker(Method):
        def start(self, alpha, delay):
            return {"alpha": alpha, "q": np.ones(alpha.shape)}

        def admissible_set(self, state, window, radius, rng):
            q = state["q"]
            return AdmissibleSet(q - radius, q, q + radius, memo=q)

        def update(self, state, feedback, window):
            judged = feedback.judged
            assert (np.abs(feedback.chosen - feedback.memo)[:, judged] <= 0.2 + 1e-12).all()
            state["q"] += 0.1 * feedback.excess(state["alpha"])

    y = walk(3000)
    sets = make(method=Tracker(), radius=0.2, plain_errors=True).run(y, last_value(y, 3))
    assert np.abs(hit_rate(sets, y) - sets.coverage[:, None]).max() < 0.01
    assert (sets.radius != sets.nominal).mean() > 0.9


def test_a_users_method_that_gives_nan_is_named():
    class Careless(ACI):
        def update(self, state, feedback, window):
            state["level"] += 0.01 * (feedback.pit - 0.5)

        def admissible_set(self, state, window, radius, rng):
            return AdmissibleSet(*[state["level"]] * 3)

    with pytest.raises(ValueError, match=r"Careless\.admissible_set .* no NaN"):
        make(method=Careless()).run(Y, FORECASTS)


def test_a_users_own_context_and_kernel_find_what_the_forecast_hides():
    rng = np.random.default_rng(0)
    y = np.zeros(2000)
    for t in range(1, 2000):
        y[t] = rng.normal() * (5 if y[t - 1] > 0 else 1)
    options = {"context": lambda y, forecast: [y > 0], "kernel": lambda distance: 0 * distance + 1}
    sets = O2CPCalibrator(1, coverage=0.9, **options).run(y, np.zeros((2000, 1)))
    radius, after_rise = sets.radius[500:].ravel(), y[500:] > 0
    assert radius[after_rise].mean() == pytest.approx(5 * 1.645, rel=0.15)
    assert radius[~after_rise].mean() == pytest.approx(1.645, rel=0.15)


@pytest.mark.parametrize("name", ["objective", "context", "kernel"])
@pytest.mark.parametrize("fault", [lambda good: good * np.nan, lambda good: good[:-1]])
def test_a_faulty_callable_is_named_and_loses_no_state(name, fault):
    good = {
        "objective": lambda candidates: Pinball()(candidates),
        "context": lambda y, forecast: forecast,
        "kernel": lambda distance: 2 - distance,
    }[name]
    broken = []
    calibrator = make(method="dtaci", **{name: lambda *a: fault(good(*a)) if broken else good(*a)})
    calibrator.run(Y[:100], FORECASTS[:100])
    untouched = deepcopy(calibrator)
    broken.append(True)
    with pytest.raises(ValueError, match=name):
        calibrator.step(Y[100], FORECASTS[100])
    with pytest.raises(ValueError, match=name):
        calibrator.run(Y[100:], FORECASTS[100:])
    broken.clear()
    assert_same_sets(*(each.run(Y[100:], FORECASTS[100:]) for each in (calibrator, untouched)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be an integer of at least 1, got 0"),
        ({"horizon": 2.5}, "horizon .* got 2.5"),
        *(({"coverage": c}, rf"coverage .* between 0 and 1.* got {c}") for c in (0, 1, 90)),
        ({"coverage": []}, "coverage"),
        ({"method": "acl"}, "method must be one of 'aci', 'dtaci', 'cpid'.* got 'acl'"),
        ({"method": ACI}, "an instance"),
        ({"method": ACI(-1)}, r"step_size must be a number in \[0, 1\], got -1"),
        ({"method": DtACI(schedule="x")}, "schedule"),
        ({"method": CPID(integrator="x")}, "integrator"),
        ({"objective": "width"}, "objective .*'pinball'.* got 'width'"),
        ({"objective": Pinball}, "objective must be"),
        ({"objective": Pinball(-1)}, "penalty"),
        ({"objective": Pinball(horizon_weights=[1, 2])}, "horizon_weights .* 3 of them"),
        ({"radius": 2}, r"radius .*\[0, 1\], got 2"),
        ({"context": "x"}, "context"),
        ({"support": (1, 0)}, "support"),
        ({"conformity_score": "x"}, "conformity_score"),
        ({"random_state": "x"}, "random_state"),
        *(({name: 10**9}, f"{name}=1000000000.* GiB") for name in ("horizon", "window", "sp")),
    ],
)
def test_bad_settings_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        O2CPCalibrator(**{"horizon": 3, **options})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, [1, 2]), r"shape \(3\).* got \(\) and \(2,\)"),
        (([1, 2], np.ones((3, 2))), "euclidean"),
        ((np.inf, [1, 2, 3]), "y is infinite"),
        ((1, [1, np.inf, 3]), r"forecast is infinite at position \[1\]"),
        ((1e200, [1, 2, 3]), r"beyond 1e\+100"),
        (("1", [1, 2, 3]), "y must hold real numbers"),
        ((1, [1, 2, 3], [1, 1, 1]), "scale must be given exactly when"),
    ],
)
def test_bad_data_are_refused_with_nothing_changed(arguments, message):
    calibrator = make()
    calibrator.run(Y, FORECASTS)
    before = calibrator.__getstate__()
    with pytest.raises(ValueError, match=message):
        calibrator.step(*arguments)
    np.testing.assert_equal(calibrator.__getstate__(), before)


@given(st.lists(st.integers(-5, 5) | st.none(), min_size=1, max_size=90), st.integers(1, 40))
def test_the_window_holds_the_latest_scores_in_order(values, capacity):
    window, kept = ScoreWindow(1, capacity), []
    for value in values:
        pit = window.add(np.array([value], dtype=float)).item()
        if value is not None:
            if kept:
                assert pit == (1 + sum(score >= value for score in kept)) / (len(kept) + 1)
            kept = [*kept, value][-capacity:]
        assert window.ordered[0, : window.size[0]].tolist() == sorted(kept)
    levels = window.level(np.linspace(-7, 7, 57)[:, None]).ravel()
    assert ((levels >= 0) & (levels <= 1)).all()
    assert (np.diff(levels) <= 0).all()


def test_progress_is_shown_on_a_terminal_and_not_in_logs(capsys, monkeypatch):
    from o2cp_sklearn.common.progress import progress

    make().run(Y, FORECASTS)
    assert capsys.readouterr().err == ""
    make(verbose=True).run(Y, FORECASTS)
    assert "Calibrating" in capsys.readouterr().err
    items = range(5)
    assert progress(items, 5, "", None) is items
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert progress(items, 5, "", None).total == 5
    assert progress(items, 5, "", False) is items
