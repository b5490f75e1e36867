"""How kernels are compiled, and a SIMD value that holds one entry of `LANES` right-hand sides.

LLVM does not keep a short inner loop over right-hand sides in registers. A `Simd` value is an LLVM vector, so a
sparse sweep reads each matrix entry once and applies it to all lanes by fused multiply-adds.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

from workbench.support.kernel_cache import KernelCache
from workbench.support.kernel_key import note_source

Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 16
variable: Any = np.int64  # a kernel that is called with a constant, and not variable(constant), is compiled once more
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,  # nothing takes a kernel's address, and the wrapper takes time to compile
}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL. NaN and infinity keep their meaning."""
    note_source(function)
    dispatcher: Any = numba.njit(**_SETTINGS)(function)
    dispatcher._cache = KernelCache(function, kernel)
    if function.__qualname__ == function.__name__:
        # Pickle it by name. numba would send a copy without the cache, for each worker to compile anew.
        dispatcher.__reduce_ex__ = lambda _: function.__name__
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For small helpers of inner loops. A call that passes arrays would count references to each of them."""
    note_source(function)
    return cast(Function, numba.njit(inline="always")(function))


def operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation on SIMD values. Kernels call it without the definition's first argument, the typing context."""
    note_source(definition)
    return intrinsic(definition)


class Simd(numba.types.Type):
    """The type of this many floats in one LLVM vector."""

    def __init__(self, width: int) -> None:
        super().__init__(f"Simd{width}")
        self.width = width


@register_model(Simd)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, simd: Simd) -> None:
        super().__init__(manager, simd, ir.VectorType(ir.DoubleType(), simd.width))


_lanes = Simd(LANES)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, simd: Simd) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, context.get_value_type(simd).as_pointer()), [arguments[1]])


def loading(simd: Simd, array: Any) -> Any:
    """The definition of `array[row]`, for a C-contiguous float array whose rows have that width."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments, simd), align=8)

    return simd(array, numba.intp), generate


def shuffled(builder: Any, value: Any, entries: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(entries)), entries))


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, ir.IntType(32)(0))
    return shuffled(builder, first, [0] * LANES)


def multiply_add(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=["contract", "nsz"]), flags=["contract", "nsz"])


@operation
def load(_: Any, block: Any, row: Any) -> Any:
    """`block[row]` of an array of shape (n, LANES)."""
    return loading(_lanes, block)


@operation
def store(_: Any, block: Any, row: Any, value: Any) -> Any:
    """`block[row] = value`, for a value of any width."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments, value), align=8)

    return numba.void(block, numba.intp, value), generate


@operation
def zero(_: Any) -> Any:
    """Zero in every lane."""
    return _lanes(), lambda *_: ir.Constant(_VECTOR, None)


@operation
def add_scaled(_: Any, total: Any, scalar: Any, value: Any) -> Any:
    """`total + scalar * value`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return multiply_add(builder, arguments[0], _broadcast(builder, arguments[1]), arguments[2])

    return _lanes(_lanes, numba.float64, _lanes), generate


@operation
def add_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """`total + left * right`, lane by lane."""
    return _lanes(_lanes, _lanes, _lanes), lambda _, builder, __, arguments: multiply_add(builder, *arguments)


@operation
def splat(_: Any, scalar: Any) -> Any:
    """`scalar` in every lane."""
    return _lanes(numba.float64), lambda _, builder, __, arguments: _broadcast(builder, arguments[0])


@operation
def add_block_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """`total + leftᵀ·right`, with each value read as a 4×4 matrix by rows."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        total, left, right = arguments
        for k in range(4):
            by_row = shuffled(builder, left, [4 * k + lane // 4 for lane in range(LANES)])
            by_column = shuffled(builder, right, [4 * k + lane % 4 for lane in range(LANES)])
            total = multiply_add(builder, total, by_row, by_column)
        return total

    return _lanes(_lanes, _lanes, _lanes), generate
