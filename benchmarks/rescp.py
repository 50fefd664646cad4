"""ResCP (Neglia, Cini, Bronstein and Bianchi, arXiv:2510.05060) at step 1, untuned.

It follows a summary of the method, and has not been checked against the authors' code.
"""

import numpy as np

from o2cp_sklearn.common.arrays import Array

from .series import COVERAGE, Bounds, Problem

UNITS, DENSITY, SPECTRAL_RADIUS, INPUT_SCALE, LEAK = 512, 0.2, 0.9, 0.7, 0.75
TEMPERATURE, WINDOW, STARTS = 0.1, 2000, 100


def rescp(problem: Problem) -> Bounds:
    forecasts, scored = problem.forecasts, problem.scored
    errors = (problem.truth - forecasts)[:, 0]  # errors[t] is known from cutoff t + 1 on
    first = int(np.isnan(errors).argmin())
    early = errors[first : scored.start]
    states = reservoir(np.nan_to_num((errors - early.mean()) / (early.std() or 1)))
    bounds = np.full((*forecasts.shape, 2), np.nan)
    for t in scored:
        past = slice(max(t - WINDOW, first), t)
        weight = np.exp(states[past] @ states[t] / TEMPERATURE) * np.arange(1, t - past.start + 1)
        bounds[t, 0] = forecasts[t, 0] + narrowest(errors[past], weight, COVERAGE)
    return bounds[..., 0], bounds[..., 1]


def reservoir(inputs: Array) -> Array:
    """Row t has length 1, and has read the inputs before t."""
    rng = np.random.default_rng(0)
    inward = INPUT_SCALE * rng.choice([-1, 1], UNITS)
    weights = rng.uniform(-1, 1, (UNITS, UNITS)) * (rng.random((UNITS, UNITS)) < DENSITY)
    weights *= SPECTRAL_RADIUS / np.abs(np.linalg.eigvals(weights)).max()
    states = np.zeros((len(inputs), UNITS))
    for t, value in enumerate(inputs[:-1]):
        states[t + 1] = (1 - LEAK) * states[t] + LEAK * np.tanh(
            inward * value + weights @ states[t]
        )
    return states / np.maximum(np.linalg.norm(states, axis=1, keepdims=True), 1e-300)


def narrowest(errors: Array, weight: Array, coverage: float) -> Array:
    """The ends of the narrowest interval between two weighted quantiles that far apart."""
    order = errors.argsort()
    mass, starts = weight[order].cumsum() / weight.sum(), np.linspace(0, 1 - coverage, STARTS)
    ends = errors[order][mass[:-1].searchsorted([starts, starts + coverage])]
    return ends[:, (ends[1] - ends[0]).argmin()]
