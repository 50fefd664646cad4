"""Feedback of its own for each flag and category, as in group-conditional ACI."""

from typing import ClassVar, Self

import numpy as np

from ..buffers.dated import known_at, note
from ..buffers.window import ScoreWindow
from ..common.arrays import Array
from ..common.covariates import CATEGORY, VALUE
from ..common.integrator import integrator
from ..common.resize import Resize
from ..common.state import Stateful
from .settings import Settings

# Per date, for one series. More series take larger steps, up to what the delay allows.
STEP_SIZE, MOST_PER_HORIZON = 0.06, 0.5
MOST_CATEGORIES = 200  # of one covariate


class CovariateGroups(Stateful):
    """A *group* is the pool's sets at which one covariate is 0, or 1, or one category.

    Group 0 stands for none. Each has E, the sum of err - alpha, per level and tail.
    """

    saved = ("numbers", "excess", "most_sets", "pushes")
    axes: ClassVar = {"excess": "_ level"}
    shared = ("pushes",)

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.numbers: dict[tuple[int, float], int] = {}
        self.excess = np.zeros((1, len(settings.alpha), settings.score.tails))
        self.most_sets = np.ones(1)  # the most sets that a group has had at one date
        self.pushes: dict[int, Array] = {}  # by date, for series that lag

    def learn(self, position: int, covariates: Array, miss: Array, judged: Array) -> None:
        """Take the misses (levels, tails x n) of one date's sets, where they were `judged`."""
        excess = (miss - self.settings.alpha[:, None]) * judged
        groups = self._groups(covariates)
        today = np.bincount(groups.ravel(), minlength=len(self.most_sets))
        self.most_sets = np.maximum(self.most_sets, today)
        self.add(position, covariates, excess)

    def add(self, position: int, covariates: Array, excess: Array) -> None:
        """Add `excess` (levels, tails x n) to the groups of n sets."""
        settings, groups = self.settings, self._groups(covariates)
        excess = excess.reshape(len(excess), -1, len(covariates))
        np.add.at(self.excess, groups, excess.transpose(2, 0, 1)[:, None])
        series = np.maximum(self.most_sets / settings.horizon, 1)
        step = np.minimum(STEP_SIZE * np.sqrt(series), MOST_PER_HORIZON / settings.horizon)
        # A tail sees only its share of the misses, and so makes more of each.
        gain = (settings.score.tails * step / series / settings.horizon)[:, None, None]
        # A group can narrow its sets only so far, or it could keep another's from covering.
        self.excess, self.excess[0] = np.maximum(self.excess, -1 / gain), 0
        pushes = integrator(gain * self.excess)
        note(self.pushes, position, pushes, settings.dates_kept)

    def push(
        self, position: int, covariates: Array, ends: Array, offset: Array, window: ScoreWindow
    ) -> None:
        """Add the mean push of their groups to the `offset` (levels, tails x n) of n sets."""
        groups, pushes = self._groups(covariates), known_at(self.pushes, position, 0 * self.excess)
        push = pushes[np.where(groups < len(pushes), groups, 0)].mean(axis=1)
        push = push.transpose(1, 2, 0).reshape(offset.shape)
        # Far enough behind, a group is served whatever the series' own feedback asks for.
        np.copyto(ends, np.maximum(ends, window.smallest), where=push > 1)
        np.copyto(offset, np.maximum(offset, 0), where=push > 1)
        offset += push * window.spread

    def take_over(self, old: Self, resize: Resize) -> None:
        self.excess = np.zeros(())  # a blank for any number of groups
        super().take_over(old, resize)
        self.pushes = {date: resize(each, "_ level", 0) for date, each in old.pushes.items()}

    def _groups(self, covariates: Array) -> Array:
        """Return the group (n, k) of each set under each covariate."""
        category, value = covariates[..., CATEGORY], covariates[..., VALUE]
        keys = np.where((value == 0) | (value == 1), category - value, -2)
        groups, numbers = np.zeros(keys.shape, np.int64), self.numbers
        for column, own in enumerate(keys.T):
            distinct, row = np.unique(own, return_inverse=True)
            known = [
                0 if key == -2 else numbers.setdefault((column, key), len(numbers) + 1)
                for key in distinct.tolist()
            ]
            groups[:, column] = np.array(known, np.int64)[row]
        if more := len(numbers) + 1 - len(self.most_sets):
            self.excess = np.pad(self.excess, ((0, more), (0, 0), (0, 0)))
            self.most_sets = np.r_[self.most_sets, np.ones(more)]
        return groups


def check_categories(covariates: Array, groups: CovariateGroups | None) -> None:
    """Refuse covariates (..., k, 2) whose new categories would give a pool too many."""
    for column in range(covariates.shape[-2]):
        # A category's key is its hash less its value, 1.
        hashes = covariates[..., column, CATEGORY]
        given = set(np.unique(hashes[hashes > 1] - 1).tolist())
        met = {key for own, key in (groups.numbers if groups else ()) if own == column and key > 0}
        if given - met and len(given | met) > MOST_CATEGORIES:
            raise ValueError(
                f"Covariate number {column + 1} has more than {MOST_CATEGORIES} categories. Send "
                "the new ones as a category that it has had, or as NaN. If it was meant as "
                "numbers, convert it with pd.to_numeric."
            )
