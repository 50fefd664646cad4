"""The network's matrix product. BLAS would round a row by the size of its batch and its threads."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from ..common.arrays import Array, compiled

HIDDEN, OUTPUTS = 64, 9  # the widths that it is compiled for


@compiled
def product(left: Array, right: Array, lowest: float) -> Array:
    """max(left @ right, lowest) in float32, where a spare row of `right` is added as a bias."""
    inner, width, floor = left.shape[1], right.shape[1], np.float32(lowest)
    assert width in (HIDDEN, OUTPUTS)
    right = right.copy()  # contiguous, and aligned for vector loads
    bias = right[inner] if len(right) > inner else np.zeros(width, np.float32)
    out = np.empty((len(left), width), np.float32)
    for i in range(len(left)):
        _row_times(left[i], right, out[i])
    for i in range(len(left)):
        for j in range(width):
            out[i, j] = max(out[i, j] + bias[j], floor)
    return out


def _row_times(row: Array, matrix: Array, out: Array) -> None:
    """Compiled code does this by the instructions below."""
    out[:] = (row[:, None] * matrix[: len(row)]).sum(axis=0)


type_callable(_row_times)(lambda context: lambda row, matrix, out: types.void)


@lower_builtin(_row_times, types.Array, types.Array, types.Array)  # type: ignore[untyped-decorator]
def _sum_in_registers(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Hold all the sums as one vector. A plain loop stores them, and takes twice as long."""
    assert all(kind.dtype == types.float32 for kind in signature.args)
    row, matrix, out = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, args, strict=True)
    )
    for width in (HIDDEN, OUTPUTS):
        vector, size = ir.VectorType(ir.FloatType(), width), out.nitems.type(width)
        zeros, lane_0 = vector(None), ir.VectorType(ir.IntType(32), width)(None)
        with builder.if_then(builder.icmp_signed("==", out.nitems, size)):
            total = cgutils.alloca_once_value(builder, zeros)
            with cgutils.for_range(builder, row.nitems) as k:
                at = cgutils.get_item_pointer(context, builder, signature.args[0], row, [k.index])
                factor = builder.insert_element(zeros, builder.load(at), ir.IntType(32)(0))
                factor = builder.shuffle_vector(factor, zeros, lane_0)
                at = builder.gep(matrix.data, [builder.mul(k.index, size)])
                line = builder.load(builder.bitcast(at, vector.as_pointer()), align=4)
                term = builder.fmul(factor, line, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
            at = builder.bitcast(out.data, vector.as_pointer())
            builder.store(builder.load(total), at, align=4)
    return context.get_dummy_value()
