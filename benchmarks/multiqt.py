"""MultiQT (Ding, Gibbs and Tibshirani, arXiv:2512.23671), with each outcome as late as it comes."""

from collections import deque

import numpy as np
from scipy.optimize import isotonic_regression

from o2cp_sklearn.common.arrays import Array

RATE, LEAST_RATE, RECENT = 0.1, 0.1, 50


def multiqt(base: Array, levels: Array, y: Array, cutoff: Array, target: Array) -> Array:
    """Recalibrate the quantiles (n, levels) of one series and step, which are in date order."""
    issued, offsets, judged = np.empty(base.shape), np.zeros(len(levels)), 0
    residuals: deque[Array] = deque(maxlen=RECENT)
    for row, now in enumerate(cutoff):
        while target[judged] <= now:
            if not np.isnan(y[judged]):
                residuals.append(np.abs(y[judged] - base[judged]))
                rate = max(LEAST_RATE, RATE * np.quantile(residuals, 0.9))
                offsets += rate * (levels - (y[judged] <= issued[judged]))
            judged += 1
        issued[row] = isotonic_regression(base[row] + offsets).x
    return issued
