"""The two offline baselines, which aim to cover the whole trajectory at once."""

from collections.abc import Callable

import numpy as np

from o2cp_sklearn.common.arrays import Array

from .task import COVERAGE, Balls, Sequence


def cf_rnn(scores: Array, coverage: float) -> Array:
    """Stankeviciute, Alaa and van der Schaar (2021): split conformal at alpha / H per step."""
    return _order_statistic(scores, _rank(len(scores), 1 - (1 - coverage) / scores.shape[1]))


def copula_cpts(scores: Array, coverage: float) -> Array:
    """Sun and Yu (2024), with one common level in place of their gradient search.

    That level is the least at which the empirical copula reaches `coverage`.
    """
    shuffled = np.random.default_rng(0).permutation(scores)
    margins, rest = np.split(shuffled, [int(0.6 * len(scores))])
    ordered = np.sort(margins, axis=0)
    below = [np.searchsorted(column, new) for column, new in zip(ordered.T, rest.T, strict=True)]
    worst = _order_statistic(np.max(below, axis=0)[:, None], _rank(len(rest), coverage)).item()
    return _order_statistic(margins, worst + 1)


class Offline:
    """Thresholds fixed once, from the latest `share` of the warm-up's complete trajectories."""

    def __init__(self, rule: Callable[[Array, float], Array], share: float) -> None:
        self.rule, self.share = rule, share

    def warm_up(self, sequences: list[Sequence]) -> None:
        scores = np.vstack([np.linalg.norm(s.truth - s.forecasts, axis=-1) for s in sequences])
        scores = scores[~np.isnan(scores).any(axis=1)]
        scores = scores[-max(int(self.share * len(scores)), 2) :]
        thresholds = np.array([self.rule(scores, level) for level in COVERAGE])
        self.radius, self.capped = np.minimum(thresholds, scores.max(axis=0)), np.isinf(thresholds)

    def new_sequence(self) -> None:
        """There is nothing to drop."""

    def run(self, sequence: Sequence) -> Balls:
        repeats = (len(sequence.y), 1, 1)
        center = sequence.forecasts[:, None]
        return Balls(center, np.tile(self.radius, repeats), np.tile(self.capped, repeats))


def _rank(n: int, coverage: float) -> float:
    return np.ceil((n + 1) * coverage - 1e-9)


def _order_statistic(scores: Array, rank: float) -> Array:
    if rank > len(scores):
        return np.full(scores.shape[1], np.inf)
    return np.sort(scores, axis=0)[int(rank) - 1]
