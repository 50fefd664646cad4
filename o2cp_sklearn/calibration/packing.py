"""Lossless packing: an array is saved as a guess, and the values that differ from that guess.

One guess is the array's first row throughout, since series share most of their counts and dates.
The other is a similar array, `like`, since a checkpoint is mostly the same as the current state.
"""

from typing import Any

import numpy as np

from ..common.arrays import Array

SMALLEST_BYTES = 1024
PACKED = "differs"  # the key that marks a packed array


def packed(state: Any, like: Any = None) -> Any:
    """Pack the arrays in nested dicts. `like` has the same keys, and is needed to unpack them."""
    if isinstance(state, dict):
        like = like if isinstance(like, dict) else {}
        return {key: packed(part, like.get(key)) for key, part in state.items()}
    if not isinstance(state, np.ndarray) or state.dtype.kind not in "biuf":
        return state
    if state.nbytes < SMALLEST_BYTES or state is like or (like is None and state.ndim == 1):
        return state  # as it is, so that a pickle holds the prior once for all pools
    bits, first = f"u{state.itemsize}", np.array(state[:1])  # bits, so that NaN equals NaN
    guesses = (_guess(first, state.shape, each) for each in (None, like))
    tries = [state.view(bits) != guess.view(bits) for guess in guesses]
    best = int(np.argmin(list(map(np.count_nonzero, tries))))
    differs = tries[best]
    if differs.mean() + 1 / (8 * state.itemsize) > 0.9:  # it would save under a tenth
        return state
    guess = {"first": first, "shape": state.shape, "is_like": best == 1}
    return {PACKED: np.packbits(differs), "values": state[differs]} | guess


def unpacked(state: Any, like: Any = None) -> Any:
    if isinstance(state, np.ndarray):  # one from another process may be a read-only map
        return np.require(state, requirements=["C", "W", "E"])
    if not isinstance(state, dict):
        return state
    if PACKED not in state:
        like = like if isinstance(like, dict) else {}
        return {key: unpacked(part, like.get(key)) for key, part in state.items()}
    array = _guess(state["first"], state["shape"], like if state["is_like"] else None)
    differs = np.unpackbits(state[PACKED], count=array.size).view(bool)
    array.reshape(-1)[differs] = state["values"]
    return array


def _guess(first: Array, shape: tuple[int, ...], like: Any) -> Array:
    """The `first` row throughout, with `like` laid over it."""
    guess = np.full(shape, first)
    if isinstance(like, np.ndarray) and (like.dtype, like.ndim) == (guess.dtype, guess.ndim):
        corner = tuple(map(slice, np.minimum(shape, like.shape)))
        guess[corner] = like[corner]
    return guess
