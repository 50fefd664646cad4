"""The whole loop against Algorithm 1, written out slowly with lists."""

import math
from functools import partial

import numpy as np
import pytest

from o2cp_sklearn import O2CPCalibrator, paper_settings
from o2cp_sklearn.methods import ACI, CPID, DtACI
from o2cp_sklearn.metrics import interval_score
from o2cp_sklearn.objectives import Pinball

H, WINDOW, NEIGHBOURS, MU, COVERAGE = 3, 60, 15, 0.7, (0.6, 0.85)


def quantile(scores, level, infinite=False):
    ordered, n = sorted(scores), len(scores)
    rank = math.ceil((n + 1) * (1 - level) - 1e-9)
    if level >= 1:
        return -math.inf
    if rank <= n:
        return ordered[rank - 1]
    if infinite:
        return math.inf
    quartiles, extent = ordered[n - 1 - n // 4] - ordered[n // 4], ordered[-1] - ordered[0]
    spread = max(quartiles, 0.05 * extent, 1e-9 * ordered[-1])
    return ordered[-1] + spread * (1 / (n + 1) - level) / 0.05


def aci_set(scores, level, infinite):
    room = MU * min(level, 1 - level) if 0 <= level <= 1 else 0
    return [quantile(scores, a, infinite) for a in (level + room, level, level - room)]


class SlowACI:
    def __init__(self, alpha, h, infinite=False):
        self.alpha, self.level, self.infinite = alpha, alpha, infinite

    def admissible(self, scores, draw):
        return *aci_set(scores, self.level, self.infinite), 0.0, None

    def update(self, err, score, beta, chosen, memo):
        self.level += 0.03 * (self.alpha - err)


class SlowDtACI:
    def __init__(self, alpha, h, infinite=False):
        self.alpha, self.gammas, self.infinite = alpha, [0.01 / h, 0.1 / h], infinite
        self.levels, self.weights = [alpha, alpha], [1.0, 1.0]

    def admissible(self, scores, draw):
        drawn = int(draw >= self.weights[0] / sum(self.weights))
        thresholds = [quantile(scores, level, self.infinite) for level in self.levels]
        memo = drawn, list(self.levels), thresholds
        return *aci_set(scores, self.levels[drawn], self.infinite), 0.0, memo

    def update(self, err, score, beta, chosen, memo):
        drawn, levels, thresholds = memo
        losses = [max(self.alpha * (beta - a), (self.alpha - 1) * (beta - a)) for a in levels]
        bar = [w * math.exp(-2 * loss) for w, loss in zip(self.weights, losses, strict=True)]
        self.weights = [0.99 * w + 0.01 * sum(bar) / 2 for w in bar]
        for i, gamma in enumerate(self.gammas):
            self.levels[i] += gamma * (self.alpha - (err if i == drawn else score > thresholds[i]))


class SlowCPID:
    def __init__(self, alpha, h):
        self.alpha, self.errs, self.distances = alpha, [], []

    def spread(self):
        spread = 0.0
        for n, distance in enumerate(self.distances, start=1):
            spread += max(1 / n, 0.01) * (distance - spread)
        return spread

    def admissible(self, scores, draw):
        q, low, high = quantile(scores, self.alpha), min(scores), max(scores)
        offset = self.spread() * math.sinh(0.05 * sum(err - self.alpha for err in self.errs))
        return q - MU * (q - low), q, q + MU * max(2 * high - low - q, 0), offset, None

    def update(self, err, score, beta, chosen, memo):
        self.errs.append(err)
        self.distances.append(abs(score - chosen))


class SlowPaperCPID(SlowCPID):
    def admissible(self, scores, draw):
        q, n = quantile(scores, self.alpha), max(len(self.errs), 1)
        angle = sum(err - self.alpha for err in self.errs) * math.log(n) / (0.5 * n)
        assert abs(angle) < math.pi / 2, "these data never saturate the integrator"
        integrator, room = self.spread() * math.tan(angle), MU * max(max(scores) - q, 0)
        return q + integrator - room, q + integrator, q + integrator + room, 0.0, integrator

    def update(self, err, score, beta, chosen, memo):
        super().update(err, score, beta, chosen - memo, memo)


def scenarios(stored, context):
    stored = stored[-WINDOW:]
    k = min(NEIGHBOURS, len(stored) // 2)
    if k < 10:
        return []
    near = sorted((math.dist(c, context), pits) for c, pits in stored)[:k]
    weights = [math.exp(-((distance / near[-1][0]) ** 2)) for distance, _ in near]
    return [(w / sum(weights), pits) for w, (_, pits) in zip(weights, near, strict=True)]


def minimise(alpha, points, low, high, scores):
    """The weighted alpha-quantile of the PITs minimises the pinball loss."""
    mass = 0.0
    for pit, weight in sorted(points):
        mass += weight
        if mass > alpha:
            return min(max(quantile(scores, pit - 0.5 / (len(scores) + 1)), low), high)
    raise AssertionError("the weights sum to 1")


def algorithm_1(method, y, forecasts):
    rng = np.random.default_rng(0)
    steps = range(1, H + 1)
    layer_one = {(c, h): method(1 - c, h) for c in COVERAGE for h in steps}
    S, beta, issued, stored = {h: [] for h in steps}, {}, {}, []
    radii = np.full((len(y), len(COVERAGE), H), np.inf)
    for t in range(len(y)):
        for h in steps:
            if (tau := t - h) >= 0:
                score = abs(y[t] - forecasts[tau, h - 1])
                if S[h]:
                    beta[tau, h] = (1 + sum(s >= score for s in S[h])) / (len(S[h]) + 1)
                S[h] = [*S[h], score][-WINDOW:]
                for c in COVERAGE:
                    if (tau, c, h) in issued:
                        q, chosen, memo = issued[tau, c, h]
                        layer_one[c, h].update(score > q, score, beta[tau, h], chosen, memo)
        if t > H:
            stored.append((forecasts[t - H], [beta[t - H, h] for h in steps]))
        joint, draw = scenarios(stored, forecasts[t]), rng.random()
        for h in filter(S.get, steps):
            q = -math.inf
            for i, c in enumerate(COVERAGE):
                low, chosen, high, offset, memo = layer_one[c, h].admissible(S[h], draw)
                if joint and math.isfinite(chosen):
                    points = [(pits[h - 1], weight) for weight, pits in joint]
                    chosen = minimise(1 - c, points, low, high, S[h])
                q = max(q, chosen + offset)
                issued[t, c, h], radii[t, i, h - 1] = (q, chosen, memo), max(q, 0)
    return radii


DTACI = {"step_sizes": (0.01, 0.1), "eta": 2, "sigma": 0.01}


@pytest.mark.parametrize(
    ("settings", "slow"),
    [
        ({"method": ACI(0.03, literal=True)}, SlowACI),
        ({"method": DtACI(**DTACI, literal=True)}, SlowDtACI),
        ({"method": CPID(0.05)}, SlowCPID),
        (paper_settings(ACI(0.03)), partial(SlowACI, infinite=True)),
        (paper_settings(DtACI(**DTACI)), partial(SlowDtACI, infinite=True)),
        (paper_settings("cpid"), SlowPaperCPID),
    ],
)
def test_the_loop_is_algorithm_1(settings, slow):
    rng = np.random.default_rng(1)
    signal = 3 * np.sin(np.arange(403) / 7)
    y = (signal + np.exp(signal / 3) * rng.normal(size=403))[:400]
    forecasts = signal[np.arange(400)[:, None] + [1, 2, 3]] + 0.1 * rng.normal(size=(400, H))
    sets = O2CPCalibrator(
        H,
        objective=Pinball(penalty=0),
        coverage=COVERAGE,
        radius=MU,
        n_neighbors=NEIGHBOURS,
        window=WINDOW,
        **{"context": lambda last, forecast: forecast, "plain_errors": True} | settings,
    ).run(y, forecasts)
    np.testing.assert_allclose(sets.radius, algorithm_1(slow, y, forecasts), rtol=1e-8)
    assert (sets.radius != sets.nominal).mean() > 0.5


def test_paper_settings_leave_their_argument_alone_and_refuse_other_methods():
    method = ACI(0.03)
    assert paper_settings(method)["method"] == ACI(0.03, infinite=True, literal=True)
    assert method == ACI(0.03)
    with pytest.raises(ValueError, match=r"method.*'aci'.*'bci'"):
        paper_settings("bci")


@pytest.mark.parametrize(
    ("telling", "lowest", "highest"), [(True, 0.6, 0.85), (False, 0.99, 1.015)]
)
def test_the_forecast_counts_as_a_context_for_as_much_as_it_tells(telling, lowest, highest):
    rng = np.random.default_rng(0)
    expected = rng.uniform(1, 10, size=4001) ** 2
    y = (expected + (expected if telling else 1) * rng.normal(size=4001))[:-1]

    def score(**options):
        sets = O2CPCalibrator(1, coverage=0.9, plain_errors=True, **options).run(
            y, expected[1:, None]
        )
        bounds = sets.lower[1000:-1, 0, 0], sets.upper[1000:-1, 0, 0]
        return interval_score(y[1001:], *bounds, 0.9)

    blended = score(context="forecast")
    assert lowest < blended / score(objective=None) < highest
    if not telling:  # the paper's estimate pays in full for its few scenarios
        assert blended < score(context=lambda last, forecast: forecast)


@pytest.mark.slow
def test_the_first_pass_through_a_long_season_does_not_mislead_the_later_ones():
    sp, scores, best = 168, [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        profile = np.tile(rng.normal(0, 30, sp), 5)
        stray = rng.normal(size=5 * sp) * np.where(rng.random(5 * sp) < 0.2, 8, 0.2)
        y, forecast = profile + rng.normal(0, 0.5, 5 * sp), profile + stray
        sets = O2CPCalibrator(1, coverage=0.9, sp=sp).run(y[:-1], forecast[1:, None])
        error, own = (y - forecast)[-3 * sp :], np.s_[-3 * sp :, 0, 0]
        # A forecast that strays from the profile is wrong by about as much.
        ideal = np.abs(stray[-3 * sp :]) + 0.7
        scores.append(interval_score(y[-3 * sp :], sets.lower[own], sets.upper[own], 0.9))
        best.append(interval_score(error, -ideal, ideal, 0.9))
    assert np.mean(scores) < 1.6 * np.mean(best)
