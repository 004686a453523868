"""A numba type for eight doubles that are added and multiplied at once.

LLVM turns it into whatever vector instructions the processor has. Loops over eight numbers
would not be vectorised, and longer ones leave the cache.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, models, register_model, type_callable

# Callers leave out the first argument of an intrinsic, which its annotations cannot say.
intrinsic: Any = extending.intrinsic

Operands = Sequence[ir.Value]
#: The signature of an intrinsic, and the function that emits its instructions.
Intrinsic = tuple[Signature, Callable[..., ir.Value]]

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="gaussgraph.Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Operands
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Context, array: types.Type, start: types.Type) -> Intrinsic:
    """array[start : start + WIDTH] of a contiguous array of doubles."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Operands
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _LANES(array, types.intp), emit


@intrinsic
def store(typing: Context, array: types.Type, start: types.Type, value: types.Type) -> Intrinsic:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Operands
    ) -> ir.Value:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def spread(typing: Context, value: types.Type) -> Intrinsic:
    """One number in every lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Operands
    ) -> ir.Value:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _LANES(types.float64), emit


@intrinsic
def if_positive(
    typing: Context, test: types.Type, then: types.Type, otherwise: types.Type
) -> Intrinsic:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Operands
    ) -> ir.Value:
        positive = builder.fcmp_ordered(">", arguments[0], ir.Constant(_VECTOR, None))
        return builder.select(positive, *arguments[1:])

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def magnitude(typing: Context, value: types.Type) -> Intrinsic:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Operands
    ) -> ir.Value:
        bits = ir.VectorType(ir.IntType(64), WIDTH)
        unsigned = builder.and_(builder.bitcast(arguments[0], bits), bits([2**63 - 1] * WIDTH))
        return builder.bitcast(unsigned, _VECTOR)

    return _LANES(_LANES), emit


def _define(operation: Callable[..., object], instruction: str) -> None:
    type_callable(operation)(lambda context: lambda a, b: _LANES if a == b == _LANES else None)

    @lower_builtin(operation, _Lanes, _Lanes)
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Operands
    ) -> ir.Value:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
