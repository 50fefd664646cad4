"""The network's matrix product. BLAS would round a row by the size of its batch and its threads."""

import numpy as np

from ..common.arrays import Array
from ..common.compiling import compiled_in_order

BLOCK = 8  # terms that are added to a sum each time that it is fetched


def product(left: Array, right: Array, lowest: float = -np.inf) -> Array:
    """max(left @ right, lowest) in float32, where a spare row of `right` is added as a bias."""
    out = np.empty((len(left), right.shape[1]), np.float32)
    _product(left, right, lowest, out)
    return out


def aligned(values: Array) -> Array:
    """A float32 copy that starts on a cache line, which makes it a faster `right`."""
    room = np.empty(len(values) + 16, np.float32)
    copy = room[-room.ctypes.data % 64 // 4 :][: len(values)]
    copy[:] = values
    return copy


@compiled_in_order
def _product(left: Array, right: Array, lowest: float, out: Array) -> None:
    rows, inner, width = len(left), left.shape[1], out.shape[1]
    for i in range(rows):
        for j in range(width):
            out[i, j] = 0
    for pair in range((rows + 1) // 2):  # two rows at a time share each load of `right`
        a, b = 2 * pair, min(2 * pair + 1, rows - 1)
        for block in range(inner // BLOCK):
            for j in range(width):
                one, other = out[a, j], out[b, j]
                for m in range(BLOCK):
                    k = BLOCK * block + m
                    one, other = one + left[a, k] * right[k, j], other + left[b, k] * right[k, j]
                out[a, j], out[b, j] = one, other
    for i in range(rows):
        for k in range(inner - inner % BLOCK, inner):
            for j in range(width):
                out[i, j] += left[i, k] * right[k, j]
        for j in range(width):
            bias = right[inner, j] if len(right) > inner else np.float32(0)
            out[i, j] = max(out[i, j] + bias, np.float32(lowest))
