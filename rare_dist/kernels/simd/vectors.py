"""A numba type for ``WIDTH`` lanes at once, which LLVM keeps in vector registers.

Loops written with it do not depend on the auto-vectoriser, and can branch on what any of their lanes needs.
A plain number next to a vector takes the vector's precision. Comparisons give masks, and are false at NaN.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ..options import intrinsic

WIDTH = 32
"""Wider than any register, so that each operation is several independent instructions."""

Lanes: TypeAlias = Any
_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"{element} x {WIDTH}")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), WIDTH))


def _shuffled(builder: Any, first: Any, second: Any, places: Any) -> Any:
    places = list(places)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(places)), places))


def _cast(context: Any, builder: Any, value: Any, source: Any, element: Any) -> Any:
    """A number or a vector, as a vector of ``element``."""
    kind = context.get_value_type(Vector(element))
    if not isinstance(source, Vector):
        scalar = context.cast(builder, value, source, element)
        first = builder.insert_element(ir.Constant(kind, ir.Undefined), scalar, _I32(0))
        return _shuffled(builder, first, first, [0] * WIDTH)
    if source.element == element:
        return value
    floating = isinstance(source.element, types.Float), isinstance(element, types.Float)
    widens = element.bitwidth > source.element.bitwidth
    return {
        (True, True): builder.fpext if widens else builder.fptrunc,
        (True, False): builder.fptosi,
        (False, True): builder.sitofp,
        (False, False): builder.zext if widens else builder.trunc,
    }[floating](value, kind)


def _common(*kinds: Any) -> Any:
    """The widest element among the vectors."""
    elements = [kind.element for kind in kinds if isinstance(kind, Vector)]
    return max(elements, key=lambda element: getattr(element, "bitwidth", 1), default=None)


def _define(name: str, emit: Callable[..., Any], result: Any = None) -> None:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = _common(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, element, *(_cast(context, builder, *pair, element) for pair in pairs))

    for function in filter(None, (getattr(operator, prefix + name, None) for prefix in ("__", "__i"))):
        type_callable(function)(lambda _: lambda a, b: _common(a, b) and Vector(result or _common(a, b)))
        for other in (types.Number, types.Boolean):
            lower_builtin(function, Vector, other)(build)
            lower_builtin(function, other, Vector)(build)
        lower_builtin(function, Vector, Vector)(build)


def _instruction(name: str) -> Callable[..., Any]:
    def emit(builder: Any, element: Any, a: Any, b: Any) -> Any:
        chosen = ("ashr" if element.signed else "lshr") if name == "shr" else name
        return getattr(builder, "f" + name if isinstance(element, types.Float) else chosen)(a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, element, a, b: builder.fcmp_ordered(symbol, a, b)


_INSTRUCTIONS = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div", "lshift": "shl", "rshift": "shr"}
for _name, _opcode in {**_INSTRUCTIONS, "and": "and_", "or": "or_", "xor": "xor"}.items():
    _define(f"{_name}__", _instruction(_opcode))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(f"{_name}__", _comparison(_symbol), types.boolean)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    bits = 32 if isinstance(value.type.element, ir.FloatType) else 64
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f{bits}"), [value]
    )


def _define_unary(function: Any, emit: Callable[[Any, Any], Any]) -> None:
    type_callable(function)(lambda _: lambda a: a if isinstance(a, Vector) else None)
    lower_builtin(function, Vector)(lambda context, builder, signature, args: emit(builder, args[0]))


_define_unary(operator.neg, lambda builder, a: builder.fneg(a))
_define_unary(operator.invert, lambda builder, a: builder.not_(a))
_define_unary(abs, lambda builder, a: _llvm(builder, "fabs", a))


def _conversion(element: Any) -> Any:
    def define(typing: Any, value: Any) -> Any:
        return Vector(element)(value), lambda context, builder, _, args: _cast(
            context, builder, args[0], value, element
        )

    return intrinsic(define)


single, double, int32, uint64 = map(_conversion, (types.float32, types.float64, types.int32, types.uint64))
_TWINS = {types.float32: types.int32, types.float64: types.uint64}
_TWINS |= {integer: real for real, integer in _TWINS.items()}


@intrinsic
def reinterpreted(typing: Any, value: Any) -> Any:
    """Floats' bits as integers, or the reverse."""
    twin = Vector(_TWINS[value.element])
    return twin(value), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(twin)
    )


@intrinsic
def halves(typing: Any, value: Any) -> Any:
    """The bits of one vector of uint64, as two of int32."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.bitcast(args[0], ir.VectorType(_I32, 2 * WIDTH))
        parts = [_shuffled(builder, words, words, range(at, at + WIDTH)) for at in (0, WIDTH)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(Vector(types.int32), 2)(value), build


@intrinsic
def lane_numbers(typing: Any) -> Any:
    return Vector(types.int32)(), lambda *_: ir.Constant(ir.VectorType(_I32, WIDTH), list(range(WIDTH)))


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return value(value), lambda context, builder, _, args: _llvm(builder, "sqrt", args[0])


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    element = _common(yes, no) or types.float64

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        options = (_cast(context, builder, args[i], signature.args[i], element) for i in (1, 2))
        return builder.select(args[0], *options)

    return Vector(element)(mask, yes, no), build


@intrinsic
def count(typing: Any, mask: Any) -> Any:
    """How many lanes of the mask are true."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64)))

    return types.int64(mask), build


# Memory. The arrays are C-ordered, and nothing checks the bounds.


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    offset = builder.add(builder.mul(args[1], builder.extract_value(array.shape, 1)), args[2])
    kind = context.get_value_type(Vector(signature.args[0].dtype))
    return builder.bitcast(builder.gep(array.data, [offset]), kind.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any, first: Any) -> Any:
    """``array[row, first : first + WIDTH]``."""
    signature = Vector(array.dtype)(array, types.int64, types.int64)
    return signature, lambda context, builder, *call: builder.load(_address(context, builder, *call), align=4)


@intrinsic
def store(typing: Any, array: Any, row: Any, first: Any, value: Any) -> Any:
    """``array[row, first : first + WIDTH] = value``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _cast(context, builder, args[3], value, array.dtype)
        builder.store(lanes, _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64, value), build


def _gathered(context: Any, builder: Any, array: Any, args: Any, size: int) -> list[Any]:
    """Plain loads of ``size`` neighbours for each lane. Gather instructions are slower."""
    data = context.make_array(array)(context, builder, args[0]).data
    kind = ir.VectorType(context.get_value_type(array.dtype), size)
    spilled = cgutils.alloca_once(builder, args[1].type)
    builder.store(args[1], spilled)
    places, parts = builder.bitcast(spilled, _I32.as_pointer()), []
    for lane in range(WIDTH):
        # Atomic, so that it stays a load.
        place = builder.load_atomic(builder.gep(places, [_I32(lane)]), "monotonic", 4)
        pointer = builder.gep(data, [builder.zext(place, ir.IntType(64))])
        parts.append(builder.load(builder.bitcast(pointer, kind.as_pointer()), align=4))
    return parts


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffled(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


@intrinsic
def gather(typing: Any, array: Any, places: Any) -> Any:
    """``array.flat[places]``, for a vector of int32."""
    return Vector(array.dtype)(array, places), lambda context, builder, _, args: _joined(
        builder, _gathered(context, builder, array, args, 1)
    )


@intrinsic
def gather4(typing: Any, array: Any, places: Any) -> Any:
    """``array.flat[places + k]`` for k from 0 to 3, at little more than the cost of one gather."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def woven(first: Any, second: Any, pattern: tuple[int, ...]) -> list[Any]:
            """Shuffles that stay within groups of four are the cheapest."""
            groups = range(0, WIDTH, 4)
            return [
                _shuffled(builder, first, second, [g + k + p for g in groups for p in pattern])
                for k in (0, 2)
            ]

        cells = _gathered(context, builder, array, args, 4)
        a, b, c, d = (_joined(builder, cells[k::4]) for k in range(4))
        near, far = (woven(*pair, (0, WIDTH, 1, WIDTH + 1)) for pair in ((a, b), (c, d)))
        columns = [column for k in (0, 1) for column in woven(near[k], far[k], (0, 1, WIDTH, WIDTH + 1))]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(Vector(array.dtype), 4)(array, places), build
