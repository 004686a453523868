"""scipy's BLAS for compiled code, on complex matrices that are slices of larger ones.

numba's own `@` would copy each slice. BLAS reads a matrix by columns, so it sees the transposes.
"""

from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing import Context
from numba.extending import get_cython_function_address

from ..lanes import Intrinsic, intrinsic

Array = np.ndarray
_njit: Any = numba.njit
_INTERNAL: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
}
#: For functions that only compiled code calls.
allocating = _njit(_nrt=True, **_INTERNAL)
#: Those that allocate nothing are spared reference counting.
helper = _njit(_nrt=False, **_INTERNAL)
_BYTES = 16


def _routine(name: str, arguments: int) -> Any:  # noqa: ANN401
    """It is linked by its name, since numba cannot cache code that holds an address."""
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    llvmlite.binding.add_symbol(f"gaussgraph_{name}", address)
    return types.ExternalFunction(f"gaussgraph_{name}", types.void(*[types.uintp] * arguments))


_zgemm, _ztrsm = _routine("zgemm", 13), _routine("ztrsm", 11)


@intrinsic
def _at(typing: Context, value: types.Type) -> Intrinsic:
    """The address of a copy on the stack, since Fortran takes all arguments by reference."""
    return types.uintp(value), lambda context, builder, signature, arguments: builder.ptrtoint(
        cgutils.alloca_once_value(builder, arguments[0]), cgutils.intp_t
    )


_NO, _LEFT, _RIGHT, _LOWER, _UPPER, _UNIT = map(np.uint8, b"NLRLUU")


@helper
def subtract_product(c: Array, a: Array, b: Array) -> None:
    """c −= a·b."""
    if c.size and len(b):
        _zgemm(
            _at(_NO), _at(_NO),
            _at(np.int32(c.shape[1])), _at(np.int32(len(c))), _at(np.int32(len(b))),
            _at(-1 + 0j),
            b.ctypes.data, _at(np.int32(b.strides[0] // _BYTES)),
            a.ctypes.data, _at(np.int32(a.strides[0] // _BYTES)),
            _at(1 + 0j),
            c.ctypes.data, _at(np.int32(c.strides[0] // _BYTES)),
        )  # fmt: skip


@helper
def divide(b: Array, factors: Array, upper: bool, from_left: bool) -> None:
    """Multiply b by the inverse of L or U, which share `factors`. U has 1 on its diagonal."""
    if b.size:
        _ztrsm(
            _at(_RIGHT if from_left else _LEFT), _at(_LOWER if upper else _UPPER),
            _at(_NO), _at(_UNIT if upper else _NO),
            _at(np.int32(b.shape[1])), _at(np.int32(len(b))),
            _at(1 + 0j),
            factors.ctypes.data, _at(np.int32(factors.strides[0] // _BYTES)),
            b.ctypes.data, _at(np.int32(b.strides[0] // _BYTES)),
        )  # fmt: skip
