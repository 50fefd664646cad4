"""The stored pairs (c, Gamma), and the search for those nearest to today's context."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..buffers.delay import DelayLine
from ..buffers.stateful import Stateful
from ..common.arrays import TINY, Array, compiled
from ..common.checks import check_floats

Kernel = Callable[[Array], Any]

FEWEST_SCENARIOS = 10
LARGEST_SHARE = 0.5


def gaussian(distance: Array) -> Array:
    return np.exp(-(distance**2))


class Archive(Stateful):
    """The latest `capacity` origins whose whole horizon has passed."""

    saved = ("contexts", "outcomes", "count", "open_contexts")

    def __init__(self, horizon: int, capacity: int, n_neighbors: int, kernel: Kernel) -> None:
        self.capacity, self.n_neighbors, self.kernel = capacity, n_neighbors, kernel
        self.contexts, self.outcomes = np.zeros((0, 0)), np.zeros((0, 0))
        self.count = 0
        self.open_contexts = DelayLine(np.array([horizon]))

    def open(self, context: Array) -> None:
        """Hold today's context until its outcomes are in."""
        expected = self.open_contexts.slots.shape[1]
        if expected not in (0, len(context)):
            raise ValueError(
                f"context must always return as many numbers: got {expected}, then {len(context)}."
            )
        self.open_contexts.push(context.reshape(-1, 1))

    def store(self, context: Array, outcomes: Array, number: int | None = None) -> int:
        """Add an origin and return its number, or replace the outcomes of the one with `number`."""
        if number is not None:
            if number >= self.count - self.capacity:
                self.outcomes[number % self.capacity] = outcomes
            return number
        if self.count == len(self.contexts) < self.capacity:
            rows = min(2 * self.count + 16, self.capacity)
            self.contexts = np.resize(self.contexts, (rows, len(context)))
            self.outcomes = np.resize(self.outcomes, (rows, len(outcomes)))
        slot = self.count % self.capacity
        self.contexts[slot], self.outcomes[slot] = context, outcomes
        self.count += 1
        return self.count - 1

    def nearest(self, context: Array, scales: Array, ageing: float) -> tuple[Array, Array] | None:
        """Return the neighbours' outcomes (k, columns) and weights (k,), or None if too few.

        The oldest origin is `ageing` further away in squared distance than the newest.
        """
        stored = min(self.count, self.capacity)
        if LARGEST_SHARE * stored < min(FEWEST_SCENARIOS, self.n_neighbors):
            return None
        k = min(self.n_neighbors, int(LARGEST_SHARE * stored))
        squared = np.empty(stored)
        _distances(self.contexts, (self.count - 1) % stored, context, scales, ageing, squared)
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


@compiled
def _distances(
    contexts: Array, newest: int, context: Array, scales: Array, ageing: float, out: Array
) -> None:
    stored = len(out)
    for i in range(stored):
        total = 0.0
        for j in range(len(context)):
            total += scales[j] * (contexts[i, j] - context[j]) ** 2
        age = (newest - i + 1 + (stored if i > newest else 0)) / stored
        # Among equally distant origins, the newer come first.
        out[i] = (total + TINY) * (1 + 1e-9 * age) + ageing * age
