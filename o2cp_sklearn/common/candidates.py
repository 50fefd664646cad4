"""What an objective gets to see."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .compiling import compiled


@dataclass
class Scenarios:
    """The paper's P-hat. Each column is sorted by score, once for all levels."""

    weight: Array  # (k,)
    order: Array  # (k, columns) which scenario each entry belongs to
    score: Array  # (k, columns) ascending
    level_of: Callable[..., Array]  # the paper's g
    penalty_share: float = 1.0  # how much of `Pinball`'s penalty applies yet

    @cached_property
    def pit(self) -> Array:
        return self.level_of(self.score)

    def select(self, columns: Array) -> "Scenarios":
        order, score = self.order.take(columns, axis=1), self.score.take(columns, axis=1)
        level_of = partial(self.level_of, columns=columns)
        return replace(self, order=order, score=score, level_of=level_of)


class Situation(NamedTuple):
    """What is known of one cutoff besides its scenarios, as `Candidates` describes it."""

    center: Array
    covariates: Array
    previous: Array  # (levels, columns), and NaN where nothing has been issued

    def select(self, steps: Array, columns: Array) -> "Situation":
        return Situation(self.center[steps], self.covariates[steps], self.previous[:, columns])


@dataclass
class Candidates:
    """Possible choices for the whole horizon, at one coverage level, and the scenarios they face.

    With signed scores, the default, each tail is chosen on its own, and `alpha` is half the miss
    rate. `width` is then twice the distance from the errors' median to that tail's bound, so the
    interval's width is the mean of its two tails'. The same goes for `previous`.

    Attributes
    ----------
    level : ndarray of shape (candidates, H)
        Nominal miscoverage. A candidate misses a scenario at a step where `level > pit`.
    width : ndarray of shape (candidates, H)
        The width that would be issued, in the data's units; for a ball, its diameter.
    pit : ndarray of shape (scenarios, H)
    weight : ndarray of shape (scenarios,)
        Sums to 1.
    alpha : float
        The target miss rate.
    center : ndarray of shape (H,), or (H, d) for balls
        The forecast that the sets are placed around.
    previous : ndarray of shape (H,)
        The widths last issued for this series and level. Before any, those of the method alone.
    covariates : ndarray of shape (H, k)
        Those of the dates aimed at, with NaN for a gap. A category appears as an arbitrary code.

    Examples
    --------
    >>> def chance_of_any_miss(candidates):
    ...     misses = candidates.level[:, None] > candidates.pit
    ...     return misses.any(axis=2) @ candidates.weight
    """

    # The solver also stacks all coverage levels on a first axis, with alpha (levels, 1, 1).
    level: Array
    alpha: Any
    threshold: Array  # before the offset
    offset: Array
    scale: Array  # (H,) data units per unit of score
    sides: int  # 2 if a threshold sets both bounds, 1 for a tail
    scenarios: Scenarios
    # The `Situation`, which is left out where no term can ask for it.
    center: Any = None
    covariates: Any = None
    previous: Any = None

    @property
    def tails(self) -> int:
        """How many such choices make one interval.

        A tail has half the interval's miscoverage and half its misses. The built-in terms scale
        that back, so that a strength means the same under every score. A run of misses falls on one
        side, so the penalty allows each tail the whole interval's rate.
        """
        return 2 // self.sides

    @cached_property
    def width(self) -> Array:
        issued = self.threshold + self.offset
        width: Array = 2 * self.scale * (issued if self.sides == 1 else issued.clip(0))
        return width

    @cached_property
    def pit(self) -> Array:
        pit = np.empty(self.scenarios.pit.shape)
        np.put_along_axis(pit, self.scenarios.order, self.scenarios.pit, axis=0)
        return pit

    @property
    def weight(self) -> Array:
        return self.scenarios.weight.copy()

    def at_level(self, index: int) -> "Candidates":
        return replace(
            self,
            level=self.level[index],
            alpha=float(self.alpha[index, 0, 0]),
            threshold=self.threshold[index],
            offset=self.offset[index],
            previous=None if self.previous is None else self.previous[index, 0],
        )

    def pick(self, rows: Array) -> "Candidates":
        """Combine row `rows[i, h]` of each step h into candidate i."""
        steps = np.arange(rows.shape[1])
        return replace(self, level=self.level[rows, steps], threshold=self.threshold[rows, steps])

    def previous_threshold(self) -> Array:
        """The thresholds that would give the previous widths again."""
        threshold: Array = self.previous / (2 * self.scale) - self.offset
        return threshold

    def typical_width(self) -> float:
        """The mean width that would just cover a scenario: a unit for unit-free costs."""
        size = 2 * self.scale * np.abs(self.scenarios.score)
        return float(size.mean()) or 1.0

    def expected_pinball(self) -> Array:
        """E[rho_alpha(pit - level)] for each candidate and step."""
        return self._expected_hinge(self.scenarios.pit, self.level, -1.0, self.alpha)

    def expected_overshoot(self) -> Array:
        """E[max(score - threshold, 0)] in the data's units."""
        return self.scale * self._expected_hinge(self.scenarios.score, self.threshold, 1.0, 0.0)

    def _expected_hinge(self, values: Array, points: Array, sign: float, tilt: Any) -> Array:
        stacked = points.reshape(-1, *points.shape[-2:])
        out, scenarios = np.empty(stacked.shape), self.scenarios
        tilts = np.zeros(len(stacked)) + np.ravel(tilt)
        work = np.zeros((2, len(values) + 1))
        _hinge(values, scenarios.order, scenarios.weight, stacked, sign, tilts, work, out)
        return out.reshape(points.shape)


@compiled
def _hinge(
    values: Array,
    order: Array,
    weight: Array,
    points: Array,
    sign: float,
    tilts: Array,
    work: Array,
    out: Array,
) -> None:
    """E[max(u, 0) - tilt u] for u = sign (value - point), where sign * values ascends."""
    k = len(weight)
    mass, total = work[0], work[1]
    for h in range(values.shape[1]):
        for i in range(k - 1, -1, -1):
            mass[i] = mass[i + 1] + weight[order[i, h]]
            total[i] = total[i + 1] + weight[order[i, h]] * sign * values[i, h]
        for s in range(len(points)):
            i = 0
            for m in range(points.shape[1]):
                point = sign * points[s, m, h]
                while i > 0 and sign * values[i - 1, h] > point:
                    i -= 1
                while i < k and sign * values[i, h] <= point:
                    i += 1
                out[s, m, h] = total[i] - mass[i] * point - tilts[s] * (total[0] - point)
