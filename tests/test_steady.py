"""`Steady` holds bounds still, and costs neither the coverage nor the other promises."""

import numpy as np
import pandas as pd
import pytest

from o2cp_sklearn import O2CPCalibrator, TableCalibrator
from o2cp_sklearn.metrics import interval_score
from o2cp_sklearn.objectives import MonotoneWidths, Pinball, Steady

from .helpers import (
    BOUNDS,
    METHODS,
    assert_covers,
    assert_finite_and_nested,
    covered,
    hit_rate,
    last_value,
    night,
    slow,
    tables,
    targets,
    walks,
)

H, LATER = 4, np.s_[200:-4]
RNG = np.random.default_rng(0)
Y = (np.exp(0.4 * np.sin(np.arange(1200) / 40)) * RNG.standard_t(5, 1200)).cumsum()
STEADY = Pinball() + Steady()


def run(objective, y=Y, **options):
    calibrator = O2CPCalibrator(H, objective=objective, **{"coverage": 0.9} | options)
    return calibrator.run(y, last_value(y, H))


def movement(values):
    return np.abs(np.diff(values, axis=0)).mean()


def widths(sets):
    return (sets.upper - sets.lower)[LATER, 0]


@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in METHODS]
    + [{"conformity_score": score} for score in ("learned", "absolute")]
    + [{"context": "forecast"}],
    ids=str,
)
def test_widths_move_far_less_for_little_score(options):
    def score(sets):
        return interval_score(targets(Y, H)[LATER], sets.lower[LATER, 0], sets.upper[LATER, 0], 0.9)

    free, held = run("pinball", **options), run(STEADY, **options)
    assert movement(widths(held)) < 0.55 * movement(widths(free))
    assert score(held) < 1.035 * score(free)


def test_more_strength_is_steadier_and_none_changes_nothing():
    runs = [run(Pinball() + Steady(strength)) for strength in (0, 0.3, 1, 4)]
    assert (np.diff([movement(widths(sets)) for sets in runs]) < 0).all()
    np.testing.assert_array_equal(runs[0].upper, run("pinball").upper)


def test_the_shortcut_holds_widths_as_the_general_solver_does():
    fast, general = run(STEADY), run(Pinball(horizon_weights=[1] * H) + Steady())
    assert movement(widths(fast)) == pytest.approx(movement(widths(general)), rel=0.35)
    assert np.median(np.abs(widths(fast) / widths(general) - 1)) < 0.05


def test_it_steadies_the_safety_stock_and_the_totals():
    free, held = (run(objective, whole_path=True) for objective in ("pinball", STEADY))
    stock = [movement(sets.upper[LATER, 0] - Y[LATER, None]) for sets in (held, free)]
    assert stock[0] < 0.65 * stock[1]
    assert movement(widths(held.total)[:, -1]) < 0.65 * movement(widths(free.total)[:, -1])


def test_alone_it_goes_beside_pinball():
    np.testing.assert_array_equal(run(Steady(), Y[:200]).upper, run(STEADY, Y[:200]).upper)


@pytest.mark.parametrize("strength", [*slow(1, 30), 1e9])
@pytest.mark.parametrize(
    ("method", "allowed"), [("cpid", 0.015), *slow(("aci", 0.015), ("bci", 0.015), ("dtaci", 0.03))]
)
def test_coverage_survives_jumps_in_scale_at_any_strength(method, allowed, strength):
    scale = np.repeat([1, 50, 1, 1000, 5, 500], 2000)
    y = scale * np.random.default_rng(0).standard_t(2.5, size=len(scale))
    sets = run(Pinball() + Steady(strength), y, method=method, coverage=[0.5, 0.9])
    assert_covers(sets, y, allowed)
    if strength < 1e9:  # only bounds that are all but frozen get pushed past each other
        assert np.abs(hit_rate(sets, y) - sets.coverage[:, None]).max() < allowed
    assert_finite_and_nested(sets, start=H)


@pytest.mark.parametrize("objective", [STEADY, Steady() + MonotoneWidths()], ids=repr)
def test_units_change_nothing(objective):
    upper = run(objective, Y[:120]).upper
    np.testing.assert_allclose(run(objective, 1024 * Y[:120]).upper / 1024, upper, rtol=1e-6)


class TestInAPool:
    y, forecasts = tables(walks(40, 90))

    def test_each_series_holds_its_own_widths_and_is_covered(self):
        def moved(result):
            wide = result.assign(width=np.diff(result[BOUNDS]), step=result.ds - result.cutoff)
            wide = wide.pivot(index="cutoff", columns=["unique_id", "step"], values="width")[20:]
            return movement((wide / wide.mean()).to_numpy())

        free, held = (
            TableCalibrator(objective=each, coverage=0.9).run(self.y, self.forecasts)
            for each in ("pinball", STEADY)
        )
        assert moved(held) < 0.55 * moved(free)
        assert covered(held[held.cutoff > 20]).mean() == pytest.approx(0.9, abs=0.02)

    def test_a_night_that_is_run_again_is_not_compared_with_itself(self):
        once, twice = (TableCalibrator(objective=STEADY, coverage=0.9) for _ in range(2))
        for model in (once, twice):
            model.run(self.y[self.y.ds < 40], self.forecasts[self.forecasts.cutoff < 40])
        y, forecasts = night(self.y, self.forecasts, 40)
        twice.run(y, forecasts.assign(m=forecasts.m + 50))
        pd.testing.assert_frame_equal(twice.run(y, forecasts), once.run(y, forecasts))


@pytest.mark.parametrize("strength", [-1, np.nan, np.inf, "1"])
def test_a_bad_strength_is_refused(strength):
    with pytest.raises(ValueError, match="strength"):
        run(Pinball() + Steady(strength), Y[:5])
