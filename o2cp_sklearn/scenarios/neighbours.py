"""The stored pairs (c, Gamma), and the search for those nearest to today's context."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.arrays import TINY, Array
from ..common.checks import check_floats
from ..common.compiling import compiled
from ..common.state import Stateful

Kernel = Callable[[Array], Any]

FEWEST_SCENARIOS = 10
LARGEST_SHARE = 0.5


def gaussian(distance: Array) -> Array:
    return np.exp(-(distance**2))


class Archive(Stateful):
    """The latest `capacity` cutoffs whose whole horizon has passed."""

    saved = ("contexts", "outcomes", "count")

    def __init__(self, capacity: int, n_neighbors: int, kernel: Kernel) -> None:
        self.capacity, self.n_neighbors, self.kernel = capacity, n_neighbors, kernel
        self.contexts, self.outcomes = np.zeros((0, 0)), np.zeros((0, 0))
        self.count = 0

    def store(self, contexts: Array, outcomes: Array, numbers: Array) -> Array:
        """Replace the cutoffs that have a number, add those with -1, and return all numbers."""
        new, numbers = numbers < 0, numbers.copy()
        numbers[new] = np.arange(self.count, self.count + np.count_nonzero(new))
        self.count = max(self.count, int(numbers.max()) + 1)
        length = min(self.count, self.capacity)
        if len(self.contexts) < length:
            self.contexts = _longer(self.contexts, length, contexts.shape[1])
            self.outcomes = _longer(self.outcomes, length, outcomes.shape[1])
        held = numbers >= self.count - self.capacity
        slots = numbers[held] % self.capacity
        self.contexts[slots], self.outcomes[slots] = contexts[held], outcomes[held]
        return numbers

    def replace_latest(self, other: "Archive") -> None:
        """Put the cutoffs of `other` in the places of as many of the latest."""
        back = 1 + np.arange(min(len(self.outcomes), len(other.outcomes)))
        if len(back):
            mine, theirs = (
                (self.count - back) % self.capacity,
                (other.count - back) % other.capacity,
            )
            self.contexts[mine], self.outcomes[mine] = (
                other.contexts[theirs],
                other.outcomes[theirs],
            )

    def sample(self) -> tuple[Array, Array] | None:
        """As `nearest`, for cutoffs spread evenly over those that are held."""
        stored = min(self.count, self.capacity)
        if (k := min(self.n_neighbors, stored)) < min(FEWEST_SCENARIOS, self.n_neighbors):
            return None
        numbers = self.count - 1 - np.arange(k) * stored // k
        return self.outcomes[numbers % self.capacity], np.ones(k) / k

    def nearest(self, context: Array) -> tuple[Array, Array] | None:
        """Return the neighbours' outcomes (k, columns) and weights (k,), or None if too few."""
        stored = min(self.count, self.capacity)
        if LARGEST_SHARE * stored < min(FEWEST_SCENARIOS, self.n_neighbors):
            return None
        k = min(self.n_neighbors, int(LARGEST_SHARE * stored))
        squared = np.empty(stored)
        _distances(self.contexts, (self.count - 1) % stored, context, squared)
        rows = squared.argpartition(k - 1)[:k]
        squared = squared[rows]
        return self.outcomes.take(rows, axis=0), self._weights(np.sqrt(squared / squared[-1]))

    def _weights(self, distance: Array) -> Array:
        weight = self.kernel(distance)
        if self.kernel is not gaussian:
            weight = check_floats("The result of kernel", weight)
            if weight.shape != distance.shape or not (weight.min() >= 0 and weight.max() > 0):
                raise ValueError(
                    f"kernel must return {len(distance)} non-negative weights, not all zero; got "
                    f"shape {weight.shape} with values {weight.ravel()[:5].tolist()}."
                )
        normalised: Array = weight / weight.sum()
        return normalised


def _longer(held: Array, length: int, width: int) -> Array:
    return np.concatenate([held.reshape(len(held), width), np.zeros((length - len(held), width))])


@compiled
def _distances(contexts: Array, newest: int, context: Array, out: Array) -> None:
    stored = len(out)
    for i in range(stored):
        total = 0.0
        for j in range(len(context)):
            total += (contexts[i, j] - context[j]) ** 2
        age = (newest - i + 1 + (stored if i > newest else 0)) / stored
        # Among equally distant cutoffs, the newer come first.
        out[i] = (total + TINY) * (1 + 1e-9 * age)
