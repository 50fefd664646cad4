"""The array type used throughout, and the decorator for compiled loops."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Stands in for zero in a divisor, so that no constant in the data's units is needed.
TINY = 1e-300
# Larger values are refused, since their squares would overflow.
HUGE = 1e100


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the result wherever there is room to write it."""
    # Reordering sums lets loops vectorise; NaN and inf keep their meaning.
    options: dict[str, Any] = {"fastmath": {"reassoc"}, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the home directory is writable
        return cast(Function, numba.njit(**options)(function))


def joined(parts: Iterable[Array], dtype: np.dtype) -> Array:
    """Concatenate records, without NumPy's slow comparison of their fields."""
    return np.frombuffer(bytearray().join(part.view(np.uint8).data for part in parts), dtype)


def all_finite(values: Array) -> bool:
    """Several times faster than NumPy's on the small arrays of one time step."""
    return _all_finite(values.ravel())


@compiled
def _all_finite(values: Array) -> bool:
    total = 0.0
    for value in values:
        total += 0 * value
    return total == 0
