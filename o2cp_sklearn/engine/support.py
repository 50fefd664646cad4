"""The limits on the values: numbers that hold for all sets, and any that a set has of its own."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.checks import check_floats

# The lowest and the highest value. Each is a number, or has one for each of k sets.
Support = tuple[Any, Any] | None
NO_SUPPORT = -np.inf, np.inf


def check_support(support: Any) -> tuple[Support, tuple[str | None, str | None]]:
    """Return the limits that are numbers, and the names of those that are columns."""
    if support is None:
        return None, (None, None)
    if isinstance(support, tuple | list) and len(support) == 2:
        low, high = (end if isinstance(end, str) else None for end in support)
        ends = [
            open_end if end is None or isinstance(end, str) else end
            for end, open_end in zip(support, NO_SUPPORT, strict=True)
        ]
        lowest, highest = check_floats("support", ends, infinite=True)
        if lowest < highest:
            return (float(lowest), float(highest)), (low, high)
    raise ValueError(
        f"support must be a pair (lowest, highest) in that order, with None for an open end, "
        f"such as (0, None); got {support!r}."
    )


def narrowed(support: Support, limits: Array | None) -> Support:
    """Add the sets' own `limits` (..., 2), in which NaN is none."""
    if limits is None:
        return support
    lowest, highest = support or NO_SUPPORT
    return np.fmax(limits[..., 0], lowest), np.fmin(limits[..., 1], highest)


def in_whole_numbers(support: Support) -> Support:
    return support and (np.ceil(support[0]), np.floor(support[1]))


def for_each_set(support: Support, shape: tuple[int, ...]) -> Array:
    """As one array (*shape, 2), for compiled loops."""
    both = np.empty((*shape, 2))
    both[..., 0], both[..., 1] = support or NO_SUPPORT
    return both


def clip(values: Array, support: Support) -> Array:
    """The sets lie along the first axis of the `values`."""
    if support is None:
        return values
    lowest, highest = support
    return np.minimum(np.maximum(values.T, lowest), highest).T
