"""The one correction for past misses, which all feedback in the library uses."""

import numpy as np

from .arrays import Array

LARGEST_ANGLE = 100.0  # which only keeps the result within floating point


def integrator(angle: Array) -> Array:
    """sinh of a gain times E, the sum of err - alpha.

    Near 0 it is linear, so a few misses move a set a little. It then outgrows any bounded score,
    which is what keeps E bounded.
    """
    return np.sinh(np.minimum(np.maximum(angle, -LARGEST_ANGLE), LARGEST_ANGLE))
