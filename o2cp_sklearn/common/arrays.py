"""The array type, and constants and small loops that are used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiling import compiled

Array = NDArray[Any]

# Stands in for zero in a divisor, so that no constant in the data's units is needed.
TINY = 1e-300
# Larger values are refused, since their squares would overflow.
HUGE = 1e100
NEVER = np.iinfo(np.int64).min // 2  # the position of what has not happened
LAG_ROWS = 30  # a series that is no further behind the others is late, and has not ended


def writable(part: Any) -> Any:
    """An array from another process may be a read-only map, which compiled loops do not take."""
    if isinstance(part, dict):
        return {key: writable(item) for key, item in part.items()}
    return np.require(part, requirements=["C", "W", "E"]) if isinstance(part, np.ndarray) else part


def nearest(known: Array) -> Array:
    """For each position, give the nearest one at which `known` is true."""
    places = np.flatnonzero(known)
    closest: Array = places[np.searchsorted((places[:-1] + places[1:]) / 2, np.arange(len(known)))]
    return closest


def interpolate(x: Array, xs: Array, ys: Array) -> Array:
    """Read n broken lines at x (n, q), carrying their outer slopes on.

    The knots are (n, k), and any of the three may have one row for all. `xs` must not descend.
    """
    out = np.empty((*np.broadcast_shapes(len(x), len(xs), len(ys)), x.shape[1]))
    _interpolate(np.ascontiguousarray(x), np.ascontiguousarray(xs), np.ascontiguousarray(ys), out)
    return out


@compiled
def _interpolate(x: Array, xs: Array, ys: Array, out: Array) -> None:
    for i in range(len(out)):
        a, b, c, k = i * (len(x) > 1), i * (len(xs) > 1), i * (len(ys) > 1), 1
        for j in range(out.shape[1]):
            while k > 1 and not xs[b, k - 1] < x[a, j]:
                k -= 1
            while k < xs.shape[1] - 1 and xs[b, k] < x[a, j]:
                k += 1
            run = xs[b, k] - xs[b, k - 1]
            share = (x[a, j] - xs[b, k - 1]) / run if run != 0 else 0.0
            out[i, j] = ys[c, k - 1] + share * (ys[c, k] - ys[c, k - 1])
