"""A 2×2 matrix as one SIMD value, by rows. numba does not join the four scalar operations on such a block itself."""

from typing import Any

from llvmlite import ir

from workbench.support.compiled import Simd, loading, multiply_add, operation, shuffled

_block = Simd(4)


def _add_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    for k in range(2):
        column, row = shuffled(builder, left, [k, k, 2 + k, 2 + k]), shuffled(builder, right, [2 * k, 2 * k + 1] * 2)
        total = multiply_add(builder, total, column, row)
    return total


@operation
def load(_: Any, blocks: Any, row: Any) -> Any:
    """`blocks[row]` of an array of shape (n, 4)."""
    return loading(_block, blocks)


@operation
def product(_: Any, left: Any, right: Any) -> Any:
    """`left @ right`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _add_product(builder, ir.Constant(arguments[0].type, None), *arguments)

    return _block(_block, _block), generate


@operation
def less_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """`total − left @ right`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _add_product(builder, arguments[0], builder.fneg(arguments[1]), arguments[2])

    return _block(_block, _block, _block), generate
