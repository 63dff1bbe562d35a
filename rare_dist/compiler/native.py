"""Compiles a program to a loop of vector instructions, with numba's own LLVM.

Every model function, compiled here or not, has the C signature
``void f(double *rows, double *out, double *scalars, int64 lanes, int64 stride)``. Row i of either array
starts at element i × stride, and ``lanes`` is a positive multiple of ``WIDTH``.
"""

import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock

from .elementary import lowered
from .graph import LEAVES, Program

WIDTH = 8
_V, _I, _B = (f"<{WIDTH} x {kind}>" for kind in ("double", "i64", "i1"))
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "rint": "rint"}


@dataclass(frozen=True)
class Function:
    """A function pointer, and what must stay alive for it to be valid."""

    address: int
    owner: Any


def _integers(value: int) -> str:
    return "<" + ", ".join([f"i64 {value}"] * WIDTH) + ">"


def _floats(value: float) -> str:
    return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * WIDTH) + ">"


class _Writer:
    """Writes LLVM IR. What is the same for all lanes goes before the loop."""

    def __init__(self) -> None:
        self.before: list[str] = []
        self.loop: list[str] = []
        self.block = self.before
        self.declared: set[str] = set()

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.before) + len(self.loop)}"
        self.block.append(f"{name} = {instruction}")
        return name

    def address(self, base: str, row: int) -> str:
        offset = self.emit(f"mul i64 %stride, {row}")
        return self.emit(f"getelementptr double, ptr {base}, i64 {offset}")

    def leaf(self, op: str, key: Any) -> str:
        if op == "const":
            return _floats(key)
        if op == "row":
            return self.emit(f"load {_V}, ptr {self.address('%source', key)}, align 8")
        place = self.emit(f"getelementptr double, ptr %scalars, i64 {key}")
        value = self.emit(f"load double, ptr {place}")
        first = self.emit(f"insertelement {_V} undef, double {value}, i32 0")
        return self.emit(f"shufflevector {_V} {first}, {_V} undef, <{WIDTH} x i32> zeroinitializer")

    def operation(self, op: str, *args: str) -> str:
        emit, a = self.emit, args[0]
        if op in _ARITHMETIC:
            return emit(f"{_ARITHMETIC[op]} contract {_V} {a}, {args[1]}")
        if op == "neg":
            return emit(f"fneg {_V} {a}")
        if op in _INTRINSICS:
            name = f"@llvm.{_INTRINSICS[op]}.v{WIDTH}f64"
            self.declared.add(f"declare {_V} {name}({_V})")
            return emit(f"call {_V} {name}({_V} {a})")
        if op in ("lt", "le", "eq"):
            test = emit(f"fcmp o{op} {_V} {a}, {args[1]}")
            return emit(f"select {_B} {test}, {_V} {_floats(1)}, {_V} {_floats(0)}")
        if op == "select":
            test = emit(f"fcmp une {_V} {a}, {_floats(0)}")
            return emit(f"select {_B} {test}, {_V} {args[1]}, {_V} {args[2]}")
        if op in ("two_to", "mantissa", "exponent"):
            return self.bits(op, a)
        return self.by_libm(op, args)

    def bits(self, op: str, a: str) -> str:
        """Adding 2⁵² to a small whole number puts it in the low bits, where shifts can reach it."""
        emit, offset = self.emit, _floats(2**52 + 1023)
        if op == "two_to":
            a = emit(f"fadd {_V} {a}, {offset}")
        word = emit(f"bitcast {_V} {a} to {_I}")
        for name, operand in {
            "two_to": [("shl", 52)],
            "mantissa": [("and", 2**52 - 1), ("or", 1023 << 52)],
            "exponent": [("lshr", 52), ("or", (1023 + 52) << 52)],
        }[op]:
            word = emit(f"{name} {_I} {word}, {_integers(operand)}")
        value = emit(f"bitcast {_I} {word} to {_V}")
        return emit(f"fsub {_V} {value}, {offset}") if op == "exponent" else value

    def by_libm(self, op: str, args: tuple[str, ...]) -> str:
        self.declared.add(f"declare double @{op}({', '.join(['double'] * len(args))})")
        result = "undef"
        for lane in range(WIDTH):
            values = ["double " + self.emit(f"extractelement {_V} {arg}, i32 {lane}") for arg in args]
            value = self.emit(f"call double @{op}({', '.join(values)})")
            result = self.emit(f"insertelement {_V} {result}, double {value}, i32 {lane}")
        return result


def _source(program: Program) -> str:
    writer = _Writer()
    targets: dict[int, list[int]] = {}
    for row, index in enumerate(program.outputs):
        targets.setdefault(index, []).append(row)
    names: list[str] = []
    varying: list[bool] = []
    for index, (op, *rest) in enumerate(program.nodes):
        varying.append(op == "row" or (op not in LEAVES and any(varying[i] for i in rest)))
        writer.block = writer.loop if varying[-1] else writer.before
        is_leaf = op in LEAVES
        names.append(writer.leaf(op, rest[0]) if is_leaf else writer.operation(op, *(names[i] for i in rest)))
        writer.block = writer.loop
        for row in targets.get(index, ()):
            place = writer.address("%target", row)
            writer.loop.append(f"store {_V} {names[-1]}, ptr {place}, align 8")
    return "\n".join(
        [
            *sorted(writer.declared),
            "define void @model(ptr %rows, ptr %out, ptr %scalars, i64 %lanes, i64 %stride) nounwind {",
            "entry:",
            *writer.before,
            "br label %loop",
            "loop:",
            "%lane = phi i64 [0, %entry], [%next, %loop]",
            "%source = getelementptr double, ptr %rows, i64 %lane",
            "%target = getelementptr double, ptr %out, i64 %lane",
            *writer.loop,
            f"%next = add i64 %lane, {WIDTH}",
            "%more = icmp slt i64 %next, %lanes",
            "br i1 %more, label %loop, label %end",
            "end:",
            "ret void",
            "}",
        ]
    )


def _module_and_machine(program: Program) -> tuple[Any, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    module = llvm.parse_assembly(_source(lowered(program)))
    module.triple = llvm.get_process_triple()
    features = getattr(config, "CPU_FEATURES", None)
    machine = llvm.Target.from_triple(module.triple).create_target_machine(
        cpu=getattr(config, "CPU_NAME", None) or llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten() if features is None else features,
        jit=True,
    )
    return module, machine


@lru_cache(maxsize=256)
def compiled(program: Program) -> Function:
    with global_compiler_lock:  # LLVM is not thread-safe, and numba shares it.
        engine = llvm.create_mcjit_compiler(*_module_and_machine(program))
        engine.finalize_object()
        return Function(engine.get_function_address("model"), engine)


def assembly(program: Program) -> str:
    with global_compiler_lock:
        module, machine = _module_and_machine(program)
        return machine.emit_assembly(module)
