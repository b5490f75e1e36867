"""A 2×2 matrix as one SIMD value, by rows. numba does not join the four scalar operations on such a block itself."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import models, register_model

from workbench.support.compiled import multiply_add, operation, row_pointer, shuffled

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _BlockType(numba.types.Type):
    pass


_block = _BlockType("Block")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, _VECTOR)


def _add_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    for k in range(2):
        column, row = shuffled(builder, left, [k, k, 2 + k, 2 + k]), shuffled(builder, right, [2 * k, 2 * k + 1] * 2)
        total = multiply_add(builder, total, column, row)
    return total


@operation
def load(_: Any, blocks: Any, row: Any) -> Any:
    """`blocks[row]` of a C-contiguous float array of shape (n, 4)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(row_pointer(context, builder, signature, arguments, _VECTOR), align=8)

    return _block(blocks, numba.intp), generate


@operation
def store(_: Any, blocks: Any, row: Any, value: Any) -> Any:
    """`blocks[row] = value`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], row_pointer(context, builder, signature, arguments, _VECTOR), align=8)

    return numba.void(blocks, numba.intp, _block), generate


@operation
def product(_: Any, left: Any, right: Any) -> Any:
    """`left @ right`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _add_product(builder, ir.Constant(_VECTOR, None), *arguments)

    return _block(_block, _block), generate


@operation
def less_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """`total − left @ right`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _add_product(builder, arguments[0], builder.fneg(arguments[1]), arguments[2])

    return _block(_block, _block, _block), generate
