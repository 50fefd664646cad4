"""Long-run coverage on hard and hostile data, and the bounds on the state behind it."""

from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

from o2cp_sklearn import O2CPCalibrator
from o2cp_sklearn.methods import ACI, BCI, CPID, DtACI, Feedback, ScoreWindow
from o2cp_sklearn.objectives import (
    DecisionCost,
    IncreasingLevels,
    MonotoneWidths,
    Pinball,
    SmoothWidths,
)

from .helpers import (
    DEFAULT_METHOD_FIRST,
    METHODS,
    assert_covers,
    assert_finite_and_nested,
    hit_rate,
    last_value,
    pool_of,
    slow,
    slow_except,
    walk,
)


def narrowest(candidates):
    return candidates.width.sum(axis=1)


def widest(candidates):
    return -candidates.width.sum(axis=1)


def play(method, delay, scores_for, rounds, coverage=0.9):
    """Run a method alone, with feedback `delay` rounds late. Yield its misses and its state.

    There is a column for each of layer two's extremes: the low end, the nominal value and the high
    end. `scores_for(t, thresholds)` gives the scores of the sets that come due.
    """
    alpha, window = np.full((1, 3), 1 - coverage), ScoreWindow(3, 2000)
    state, rng = method.start(alpha, np.full(3, delay)), np.random.default_rng(0)
    window.add(np.full(3, 10.0))
    issued, everything = deque(), np.ones(3, bool)
    for t in range(rounds):
        allowed = method.admissible_set(state, window, 1.0, rng)
        chosen = np.array([allowed.low[0, 0], allowed.nominal[0, 1], allowed.high[0, 2]])[None]
        issued.append((chosen + allowed.offset, chosen, allowed.memo))
        if len(issued) == delay:
            threshold, chosen, memo = issued.popleft()
            score = scores_for(t, threshold[0])
            miss, pit = score > threshold, window.add(score)
            method.update(state, Feedback(everything, miss, score, pit, chosen, memo), window)
            yield miss[0], state


def coverage_against(scores_for, method, delay, rounds):
    return 1 - np.mean([miss for miss, _ in play(method, delay, scores_for, rounds)], axis=0)


@pytest.mark.parametrize(
    ("method", "allowed"),
    [(ACI(), 0.015), (CPID(), 0.015), (BCI(), 0.015), (DtACI(), 0.03)],
    ids=repr,
)
def test_each_method_survives_heavy_tails_and_jumps_in_scale(method, allowed):
    scale = np.repeat([1, 50, 1, 1000, 5, 500, 0.5, 100], 2500)
    scores = np.abs(scale * np.random.default_rng(0).standard_t(2.5, size=20_000))
    _, nominal, _ = coverage_against(lambda t, _: np.full(3, scores[t]), method, 4, 20_000)
    assert nominal == pytest.approx(0.9, abs=allowed)


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("method", [ACI(), CPID(), BCI()], ids=repr)
def test_each_method_survives_scores_just_past_each_threshold_whatever_is_chosen(method, delay):
    def just_outside(t, threshold):
        """Any finite set can be missed, so the adversary is bounded; it hides when it is beaten."""
        return np.where(threshold < 100, np.maximum(1.001 * threshold + 1e-6, 0), 0.5)

    low, nominal, high = coverage_against(just_outside, method, delay, 10_000)
    assert nominal == pytest.approx(0.9, abs=0.015)
    assert [low, high] == pytest.approx([0.9, 0.9], abs=0.025)


@pytest.mark.parametrize("method", [ACI(), CPID(), BCI()], ids=repr)
def test_each_method_survives_a_choice_at_either_end_of_its_set(method):
    scores = np.abs(np.random.default_rng(0).standard_t(3, size=15_000))
    covered = coverage_against(lambda t, _: np.full(3, scores[t]), method, 2, 15_000)
    assert covered == pytest.approx([0.9] * 3, abs=0.025)


@pytest.mark.parametrize("objective", ["pinball", *slow(None)])
@pytest.mark.parametrize(
    ("method", "allowed"), [("cpid", 0.015), *slow(("aci", 0.015), ("bci", 0.015), ("dtaci", 0.03))]
)
def test_intervals_survive_heavy_tails_and_jumps_in_scale(method, allowed, objective):
    scale = np.repeat([1, 50, 1, 1000, 5, 500, 0.5, 100], 2500)
    y = scale * np.random.default_rng(0).standard_t(2.5, size=20_000)
    sets = O2CPCalibrator(4, method=method, objective=objective).run(y, last_value(y, 4))
    gap = np.abs(hit_rate(sets, y) - sets.coverage[:, None])
    # BCI's plan moves a tail so far that the two bounds of a narrow interval often cross.
    assert gap[sets.coverage > (0.35 if method == "bci" else 0)].max() < allowed
    assert_covers(sets, y, allowed)
    assert_finite_and_nested(sets, start=4)


def test_outcomes_just_outside_each_interval_are_paid_back():
    h = 3
    calibrator, y = O2CPCalibrator(h, method=CPID(0.2), coverage=0.8), []
    lowers, uppers = [-np.inf] * h, [np.inf] * h
    while len(y) < 1500:  # the bounds of the next h outcomes are out, so one call takes them all
        y += [upper + 1e-3 * abs(upper) + 1e-6 if upper < 100 else 0.5 for upper in uppers[-h:]]
        sets = calibrator.run(y[-h:], np.zeros((h, h)))
        lowers.extend(sets.lower[:, 0, -1])
        uppers.extend(sets.upper[:, 0, -1])
    assert np.mean(np.array(y) > uppers[:-h]) == pytest.approx(0.1, abs=0.015)
    assert np.mean(np.array(y) < lowers[:-h]) < 0.115


@pytest.mark.parametrize("objective", [narrowest, widest])
def test_a_hostile_objective_gets_the_end_of_each_set_and_no_more(objective):
    y = np.random.default_rng(0).standard_t(3, size=2000).cumsum()
    calibrator = O2CPCalibrator(2, method=CPID(0.1), objective=objective, coverage=[0.5, 0.9])
    sets = calibrator.run(y, last_value(y, 2))
    assert_covers(sets, y, 0.025)
    end = sets.narrowest if objective is narrowest else sets.widest
    assert np.mean(sets.radius[100:, 0] == end[100:, 0]) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        DtACI(schedule="decaying"),
        CPID(literal=True),
        CPID(scorecaster=None, tracker_rate=0.1, integrator="tan"),
    ],
    ids=repr,
)
def test_the_other_forms_of_the_methods_cover(method):
    y = np.repeat([1, 20, 2], 2000) * np.random.default_rng(0).normal(size=6000)
    sets = O2CPCalibrator(2, method=method, coverage=0.9).run(y, np.zeros((6000, 2)))
    assert np.abs(hit_rate(sets, y) - 0.9).max() < 0.03
    assert_finite_and_nested(sets, start=2)


runs = st.lists(st.tuples(st.floats(0, 10), st.integers(1, 40), st.floats(-1, 1)), min_size=3)
delays = st.integers(1, 3)


def ramps(runs):
    """Ramps and plateaus of scores in [0, 10]."""
    return np.concatenate([start + slope * np.arange(n) for start, n, slope in runs]).clip(0, 10)


def states(method, delay, runs, coverage):
    scores = ramps(runs)
    for _, state in play(method, delay, lambda t, _: np.full(3, scores[t]), len(scores), coverage):
        yield state


@given(runs, delays, st.floats(0.01, 0.5), st.floats(0.05, 0.95))
def test_aci_level_stays_within_h_gamma_of_the_unit_interval(runs, delay, gamma, coverage):
    slack = gamma * delay + 1e-9
    for state in states(ACI(gamma, infinite=True), delay, runs, coverage):
        assert (np.abs(state["level"] - 0.5) <= 0.5 + slack).all()


@pytest.mark.slow
@settings(max_examples=10)
@given(runs, st.sampled_from([None, "pinball", narrowest, widest]))
def test_nested_aci_levels_stay_within_the_inductive_bound(runs, objective):
    options = {"coverage": [0.3, 0.5, 0.9], "n_neighbors": 3, "window": 30, "plain_errors": True}
    calibrator = O2CPCalibrator(3, method=ACI(0.3, infinite=True), objective=objective, **options)
    slack = 0.3 * np.arange(1, 4) + 1e-9
    highest = 1 + slack + np.arange(3)[:, None] * (1 + 2 * slack)
    for value in np.r_[10, 10, 10, 10, ramps(runs)]:
        calibrator.step(value, np.zeros(3))
        level = pool_of(calibrator).layer_one.state["level"]
        assert ((-slack <= level) & (level <= highest)).all()


@given(runs, delays, st.floats(0.01, 1), st.floats(0.05, 0.95))
def test_bci_weight_stays_within_h_gamma_of_its_safeguards(runs, delay, gamma, coverage):
    slack = gamma * delay + 1e-9
    for state in states(BCI(gamma, max_weight=3, infinite=True), delay, runs, coverage):
        assert (np.abs(state["weight"] - 1.5) <= 1.5 + slack).all()


def test_bci_plans_the_target_level_at_its_first_weight_and_a_wider_one_at_more():
    window = ScoreWindow(1, 2000)
    for score in ndtri(0.5 + np.arange(2000) / 4000):
        window.add(np.array([score]))
    state, planned = BCI().start(np.array([[0.1]]), np.array([1])), []
    for weight in (0.5, 1, 1.9):
        allowed = BCI().admissible_set(state | {"weight": np.array([[weight]])}, window, 0.5, None)
        planned.append(2 * ndtr(-allowed.nominal.item()))
    assert planned == sorted(planned, reverse=True)
    np.testing.assert_allclose(planned, [0.3, 0.12, 0.055], rtol=0.3)


@given(runs, delays)
def test_each_dtaci_expert_stays_bounded_and_the_weights_sum_to_one(runs, delay):
    gamma = np.array([0.05, 0.4])
    for state in states(DtACI(gamma, infinite=True), delay, runs, 0.8):
        assert (np.abs(state["levels"] - 0.5) <= 0.5 + gamma[:, None, None] + 1e-9).all()
        np.testing.assert_allclose(state["weights"].sum(axis=0), 1)


@given(runs, delays)
def test_cpid_miss_count_stays_below_saturation(runs, delay):
    # The floor is 1e-8 here, and no scorecast is further than 200 from a score.
    bound = np.arcsinh(200 / 1e-8) / 1.0 + delay
    for state in states(CPID(step_size=1.0), delay, runs, 0.5):
        assert (np.abs(state["excess"]) <= bound).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("score", ["learned", "absolute", "signed"])
@pytest.mark.parametrize("constant", slow_except([0.0, 7.3], 1))
def test_a_constant_series_that_then_moves_recovers(method, score, constant):
    y = constant + np.r_[np.zeros(600), np.random.default_rng(0).normal(size=1400)]
    calibrator = O2CPCalibrator(3, method=method, coverage=[0.5, 0.9], conformity_score=score)
    sets = calibrator.run(y, last_value(y, 3))
    assert_finite_and_nested(sets, start=3)
    assert sets.radius[3:600].max() < 1e-6
    assert np.abs(hit_rate(sets, y, start=900)[1] - 0.9).max() < 0.05
    assert sets.radius[900:, 1].mean() < 1.5 * 1.645 * np.sqrt(2)


def test_layer_two_costs_no_coverage_on_short_series():
    def coverage(objective, y):
        sets = O2CPCalibrator(4, coverage=0.9, objective=objective).run(y, last_value(y, 4))
        return hit_rate(sets, y, start=30).mean()

    walks = [walk(100, seed) for seed in range(100)]
    alone, with_it = (np.mean([coverage(o, y) for y in walks]) for o in (None, "pinball"))
    assert with_it == pytest.approx(0.9, abs=0.01)
    assert with_it > alone - 0.005


@pytest.mark.parametrize("method", DEFAULT_METHOD_FIRST)
@pytest.mark.parametrize(
    "pull",
    slow_except(
        [SmoothWidths(), MonotoneWidths(), IncreasingLevels(), DecisionCost(), Pinball(1.0)], 0, 3
    ),
    ids=type,
)
def test_every_built_in_objective_leaves_coverage_within_three_points(method, pull):
    y = walk(3000)
    objective = pull if isinstance(pull, Pinball | DecisionCost) else Pinball() + pull
    calibrator = O2CPCalibrator(4, method=method, objective=objective, coverage=0.9)
    np.testing.assert_allclose(hit_rate(calibrator.run(y, last_value(y, 4)), y), 0.9, atol=0.032)


def test_a_short_series_borrows_from_its_other_steps():
    errors = np.random.default_rng(0).normal(size=(100, 9))
    radii = np.array(
        [O2CPCalibrator(6, coverage=0.9).run(y, np.zeros((9, 6))).radius[-1, 0] for y in errors]
    )
    # Step 6 has three errors of its own, whose largest would cover 75% of the time.
    assert (2 * ndtr(radii[:, -1]) - 1).mean() > 0.87
    assert np.median(radii[:, -1]) < 2.5
