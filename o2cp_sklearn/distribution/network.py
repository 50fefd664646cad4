"""Two hidden layers from the features to the error's quantiles, and their optimiser."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from ..common.arrays import Array
from ..common.compiling import compiled
from .features import BYTE_STEP, N_FEATURES, RESOLUTION
from .matrix_product import aligned, product

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
NORMAL = ndtri(LEVELS)
PRIOR = Path(__file__).with_name("prior.npy")
VECTOR_PRIOR = PRIOR.with_name("vector_prior.npy")  # of the length of a vector's error

HIDDEN, OUTPUTS = 64, len(LEVELS)
# The inputs and outputs of each layer. The weights are one vector; a layer's last row is its bias.
SHAPES = ((N_FEATURES, HIDDEN), (HIDDEN, HIDDEN), (HIDDEN, OUTPUTS))
EDGES = np.cumsum([0, *((inputs + 1) * outputs for inputs, outputs in SHAPES)]).tolist()
LARGEST_OUTPUT = 6.0  # before sinh, which makes it 200 units
# In units. Larger errors are clipped: one that no output can reach would keep moving the weights.
LARGEST_ERROR = 100.0
ROWS_IN_CACHE = 512
INPUT_SCALE = np.float32(0.6 * RESOLUTION)
LOSS_WEIGHT = 1 / np.sqrt(LEVELS * (1 - LEVELS))  # so that the tails count as the middle does


@cache
def prior(path: Path = PRIOR) -> Array:
    return np.load(path)


def random_weights(rng: np.random.Generator) -> Array:
    weights = np.zeros(EDGES[-1], np.float32)
    for layer in _layers(weights):
        layer[:-1] = rng.normal(0, 0.7 / np.sqrt(len(layer)), layer[:-1].shape)
    _layers(weights)[-1][-1] = np.arcsinh(NORMAL)
    return weights


def quantiles(weights: Array, features: Array) -> Array:
    """Return the quantiles (..., 9), in units, for features (..., N_FEATURES). They may cross."""
    rows, layers = features.reshape(-1, N_FEATURES), _layers(aligned(weights))
    output = np.empty((len(rows), len(LEVELS)), np.float32)
    for first in range(0, len(rows), ROWS_IN_CACHE):
        own = slice(first, first + ROWS_IN_CACHE)
        output[own] = _in_units(_activations(layers, rows[own] * INPUT_SCALE)[-1])
    return output.reshape(*features.shape[:-1], len(LEVELS))


def descend(
    weights: Array, features: Array, errors: Array, batches: Array, rate: float, decay: float = 0.0
) -> Array:
    """Adam on the pinball loss, at a rate that falls to 0. It serves training and tuning alike.

    `batches` (steps, size) holds the rows of each step. The `features` may be kept in one byte.
    """
    scale = INPUT_SCALE * np.float32(BYTE_STEP if features.dtype == np.int8 else 1)
    errors = errors.clip(-LARGEST_ERROR, LARGEST_ERROR)
    weights, gradient = aligned(weights), np.empty_like(weights)
    moments = np.zeros((2, len(weights)), np.float32)
    layers, slopes = _layers(weights), _layers(gradient)
    for done, rows in enumerate(batches):
        values = _activations(layers, features.take(rows, axis=0) * scale)
        _backpropagate(layers, values, _in_units(values[-1]), errors[rows], slopes)
        _adam(weights, moments, gradient, done + 1, rate * (1 - done / len(batches)), decay)
    return weights


def _layers(weights: Array) -> tuple[Array, ...]:
    return tuple(
        weights[first:stop].reshape(-1, outputs)
        for first, stop, (_, outputs) in zip(EDGES, EDGES[1:], SHAPES, strict=False)
    )


def _activations(layers: tuple[Array, ...], inputs: Array) -> list[Array]:
    """The inputs, and then the outputs of each layer."""
    values = [inputs]
    for layer, lowest in zip(layers, (0.0, 0.0, -np.inf), strict=True):
        values.append(product(values[-1], layer, lowest))
    return values


def _in_units(output: Array) -> Array:
    """sinh, by the exponential, which NumPy vectorises."""
    growth = np.exp(output.clip(-LARGEST_OUTPUT, LARGEST_OUTPUT))
    return (growth - 1 / growth) / 2


def _backpropagate(
    layers: tuple[Array, ...],
    values: list[Array],
    predicted: Array,
    errors: Array,
    gradient: tuple[Array, ...],
) -> None:
    slope = np.empty_like(predicted)
    _pinball_slope(predicted, errors, slope)
    for n in reversed(range(len(layers))):
        # The product is fastest with its longer side last.
        wide = slope.shape[1] == HIDDEN
        gradient[n][:-1] = product(values[n].T, slope) if wide else product(slope.T, values[n]).T
        slope.sum(axis=0, out=gradient[n][-1])
        if n:
            slope = product(slope, layers[n][:-1].T.copy())
            slope *= values[n] > 0


@compiled
def _pinball_slope(predicted: Array, errors: Array, out: Array) -> None:
    for i in range(len(errors)):
        for j in range(len(LEVELS)):
            pinball = ((errors[i] < predicted[i, j]) - LEVELS[j]) * LOSS_WEIGHT[j] / len(errors)
            # The slope of sinh is capped, so that no wild case takes over a step.
            out[i, j] = pinball * min(np.sqrt(1 + predicted[i, j] ** 2), 6)


@compiled
def _adam(
    weights: Array, moments: Array, gradient: Array, step: int, rate: float, decay: float
) -> None:
    single, unbiased = np.float32, (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
    mean, square = moments[0], moments[1]
    for i in range(len(weights)):
        mean[i] += single(0.1) * (gradient[i] - mean[i])
        square[i] += single(0.01) * (gradient[i] * gradient[i] - square[i])
        move = mean[i] / (np.sqrt(square[i]) + single(1e-7)) * single(unbiased)
        weights[i] -= single(rate) * (move + single(decay) * weights[i])
