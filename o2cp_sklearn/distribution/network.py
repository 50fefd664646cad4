"""Two hidden layers from the features to the error's quantiles, and their optimiser."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Array, compiled
from .features import N_FEATURES, RESOLUTION

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
NORMAL = ndtri(LEVELS)
PRIOR = Path(__file__).with_name("prior.npy")

# The inputs and outputs of each layer. The weights are one vector; a layer's last row is its bias.
SHAPES = ((N_FEATURES, 64), (64, 64), (64, len(LEVELS)))
EDGES = np.cumsum([0, *((inputs + 1) * outputs for inputs, outputs in SHAPES)]).tolist()
LARGEST_OUTPUT = 6.0  # before sinh, which makes it 200 units
LARGEST_ERROR = 100.0  # units. One that no output can reach would push the weights for ever.
ROWS_IN_CACHE = 512
INPUT_SCALE = np.float32(0.6 * RESOLUTION)
LOSS_WEIGHT = 1 / np.sqrt(LEVELS * (1 - LEVELS))  # so that the tails count as the middle does


@cache
def prior() -> Array:
    return np.load(PRIOR)


def random_weights(rng: np.random.Generator) -> Array:
    weights = np.zeros(EDGES[-1], np.float32)
    for layer in _layers(weights):
        layer[:-1] = rng.normal(0, 0.7 / np.sqrt(len(layer)), layer[:-1].shape)
    _layers(weights)[-1][-1] = np.arcsinh(NORMAL)
    return weights


def quantiles(weights: Array, features: Array) -> Array:
    """Return the quantiles (..., 9), in units, for features (..., N_FEATURES). They may cross."""
    rows = features.reshape(-1, N_FEATURES)
    output = np.empty((len(rows), len(LEVELS)), np.float32)
    for first in range(0, len(rows), ROWS_IN_CACHE):
        own = slice(first, first + ROWS_IN_CACHE)
        output[own] = _in_units(_activations(weights, rows[own])[-1])
    return output.reshape(*features.shape[:-1], len(LEVELS))


def descend(
    weights: Array, features: Array, errors: Array, batches: Array, rate: float, decay: float = 0.0
) -> Array:
    """Adam on the pinball loss, at a rate that falls to 0. It serves training and tuning alike.

    `batches` (steps, size) holds the rows of each step.
    """
    errors = errors.clip(-LARGEST_ERROR, LARGEST_ERROR)
    weights, moments = weights.copy(), np.zeros((2, len(weights)), np.float32)
    mean, square = moments
    for step, rows in enumerate(batches, start=1):
        gradient = _gradient(weights, features[rows], errors[rows])
        mean += 0.1 * (gradient - mean)
        square += 0.01 * (gradient * gradient - square)
        move = mean / (np.sqrt(square) + 1e-7) * ((1 - 0.99**step) ** 0.5 / (1 - 0.9**step))
        weights -= rate * (1 - (step - 1) / len(batches)) * (move + decay * weights)
    return weights


def _layers(weights: Array) -> list[Array]:
    return [
        weights[first:stop].reshape(-1, outputs)
        for first, stop, (_, outputs) in zip(EDGES, EDGES[1:], SHAPES, strict=False)
    ]


def _activations(weights: Array, features: Array) -> list[Array]:
    values = [features * INPUT_SCALE]
    for layer, lowest in zip(_layers(weights), (0.0, 0.0, -np.inf), strict=True):
        values.append(_product(values[-1], layer, lowest))
    return values


def _in_units(output: Array) -> Array:
    """sinh, by the exponential, which NumPy vectorises."""
    growth = np.exp(output.clip(-LARGEST_OUTPUT, LARGEST_OUTPUT))
    return (growth - 1 / growth) / 2


def _gradient(weights: Array, features: Array, errors: Array) -> Array:
    *inputs, output = _activations(weights, features)
    predicted = _in_units(output)
    # The slope of sinh is capped, so that no wild case takes over a step.
    slope = ((errors[:, None] < predicted) - LEVELS) * LOSS_WEIGHT / len(errors)
    slope = (slope * np.minimum(np.hypot(1, predicted), 6)).astype(np.float32)
    parts: list[Array] = []
    for layer, given in zip(_layers(weights)[::-1], inputs[::-1], strict=True):
        parts = [_product(given.T.copy(), slope).ravel(), slope.sum(axis=0), *parts]
        if given is not inputs[0]:
            slope = _product(slope, layer[:-1].T.copy()) * (given > 0)
    return np.concatenate(parts)


def _product(left: Array, right: Array, lowest: float = -np.inf) -> Array:
    """max(left @ right, lowest), where a spare row of `right` is added as a bias.

    BLAS would round a row differently by the size of its batch and the number of threads.
    """
    out = np.zeros((len(left), right.shape[1]), np.float32)
    _multiply(left, right, lowest, out)
    return out


@compiled
def _multiply(left: Array, right: Array, lowest: float, out: Array) -> None:
    inner, width = left.shape[1], right.shape[1]
    whole, floor = inner - inner % 4, np.float32(lowest)
    for i in range(len(left)):
        for k in range(0, whole, 4):  # four at a time, which spares the stores
            a, b, c, d = left[i, k], left[i, k + 1], left[i, k + 2], left[i, k + 3]
            for j in range(width):
                first = a * right[k, j] + b * right[k + 1, j]
                out[i, j] += first + c * right[k + 2, j] + d * right[k + 3, j]
        for k in range(whole, len(right)):
            a = left[i, k] if k < inner else np.float32(1)
            for j in range(width):
                out[i, j] += a * right[k, j]
        for j in range(width):
            out[i, j] = max(out[i, j], floor)
