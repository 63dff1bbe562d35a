"""Compiles a program to a loop of vector instructions, with numba's own LLVM.

Every model function, compiled here or not, has the C signature
``void f(double *rows, double *out, double *scalars, int64 lanes, int64 stride)``. Row i of either array
starts at element i × stride, and ``lanes`` is a positive multiple of ``WIDTH``.
"""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock

from .elementary import lowered
from .instructions import VECTOR, WIDTH, Writer, calling
from .program import LEAVES, Program

__all__ = ["SIGNATURE", "WIDTH", "Function", "assembled", "assembly", "compiled", "looped"]

SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64, ctypes.c_int64)

_LONGEST_WHOLE, _PART = 3000, 300
"""LLVM's time grows faster than a function's length, so a long program is cut into parts of so many nodes."""

_MOST_ON_STACK = 1024
"""Vectors of working room. A thread's stack may be small, so more than this comes from the heap."""


@dataclass(frozen=True)
class Function:
    """A function pointer, and what must stay alive for it to be valid."""

    address: int
    owner: Any

    def __call__(self, rows: Sequence[Any], width: int, scalars: np.ndarray) -> np.ndarray:
        """Its ``width`` outputs, for rows that broadcast against each other."""
        shape = np.broadcast_shapes(*set(map(np.shape, rows)))
        count, scalars = math.prod(shape), np.ascontiguousarray(scalars, dtype=float)
        lanes = -(-count // WIDTH) * WIDTH
        source, out = np.empty((len(rows), lanes)), np.empty((width, lanes))
        if count:
            for target, row in zip(source, rows, strict=True):
                target[:count].reshape(shape)[...] = row
            source[:, count:] = source[:, :1]
            SIGNATURE(self.address)(source.ctypes.data, out.ctypes.data, scalars.ctypes.data, lanes, lanes)
        return out[:, :count].reshape(width, *shape)


def looped(writer: Writer, before: list[str], body: list[str], room: int) -> str:
    """A module whose block function runs ``body`` on each vector of lanes, with ``room`` spare vectors."""
    if room <= _MOST_ON_STACK:
        opening, closing = [f"%room = alloca {VECTOR}, i64 {max(room, 1)}, align 64"], []
    else:
        writer.declared |= {"declare ptr @malloc(i64)", "declare void @free(ptr)"}
        opening = [
            f"%heap = call ptr @malloc(i64 {(room + 1) * 8 * WIDTH})",
            "%address = ptrtoint ptr %heap to i64",
            "%over = and i64 %address, 63",
            "%short = sub i64 64, %over",
            "%room = getelementptr i8, ptr %heap, i64 %short",
        ]
        closing = ["call void @free(ptr %heap)"]
    return "\n".join(
        [
            *sorted(writer.declared),
            "define void @model(ptr %rows, ptr %out, ptr %scalars, i64 %lanes, i64 %stride) nounwind {",
            "entry:",
            *opening,
            *before,
            "br label %loop",
            "loop:",
            "%lane = phi i64 [0, %entry], [%next, %latch]",
            "%source = getelementptr double, ptr %rows, i64 %lane",
            "%target = getelementptr double, ptr %out, i64 %lane",
            *body,
            "br label %latch",
            "latch:",
            f"%next = add i64 %lane, {WIDTH}",
            "%more = icmp slt i64 %next, %lanes",
            "br i1 %more, label %loop, label %end",
            "end:",
            *closing,
            "ret void",
            "}",
        ]
    )


class _Layout:
    """Writes a program's nodes. What is the same for all lanes goes before the loop.

    The room holds each external's arguments and results, and the values that pass from one part to another.
    """

    def __init__(self, program: Program) -> None:
        self.nodes, self.varying, self.writer = program.nodes, program.varying, Writer()
        self.targets: dict[int, list[int]] = {}
        for row, index in enumerate(program.outputs):
            self.targets.setdefault(index, []).append(row)
        self.names: dict[int, str] = {}
        self.slots: dict[int, int] = {}
        self.room = max((len(node) - 1 for node in self.nodes if not isinstance(node[0], str)), default=0)

    def value(self, index: int) -> str:
        if index not in self.names:
            op, *rest = self.nodes[index]
            if op in LEAVES:
                self.names[index] = self.writer.leaf(op, rest[0])
            else:
                slot = (
                    self.slots[rest[0]] + int(self.nodes[rest[1]][1]) if op == "output" else self.slots[index]
                )
                self.names[index] = self.writer.load(self.writer.slot(slot))
        return self.names[index]

    def compute(self, index: int) -> None:
        writer, (op, *rest) = self.writer, self.nodes[index]
        if not isinstance(op, str):
            for slot, arg in enumerate(rest):
                writer.store(self.value(arg), writer.slot(slot))
            self.slots[index], self.room = self.room, self.room + op.width
            writer.lines.append(calling(op.function().address, "%room", writer.slot(self.slots[index])))
        elif op not in LEAVES and op != "output":
            self.names[index] = writer.operation(op, [self.value(arg) for arg in rest], self.varying[index])

    def put(self, index: int) -> None:
        for row in self.targets.get(index, ()):
            self.writer.store(self.value(index), self.writer.row("%target", row))

    def whole(self) -> str:
        before, body = list[str](), list[str]()
        for index, varies in enumerate(self.varying):
            self.writer.lines = body if varies else before
            self.compute(index)
            if isinstance(self.nodes[index][0], str):
                self.value(index)
            self.writer.lines = body
            self.put(index)
        return looped(self.writer, before, body, self.room)

    def in_parts(self) -> str:
        """A part is a run of *jobs*: each computes a node, or puts it in a row of the output."""
        shared: list[tuple[int, int | None]] = []
        own: list[tuple[int, int | None]] = []
        for index, varies in enumerate(self.varying):
            (own if varies else shared).append((index, None))
            own += [(index, row) for row in self.targets.get(index, ())]
        parts = [
            (jobs is own, jobs[at : at + _PART])
            for jobs in (shared, own)
            for at in range(0, len(jobs), _PART)
        ]
        last: dict[int, int] = {}  # The last part that reads each value.
        for number, (_, part) in enumerate(parts):
            for index, row in part:
                op, *rest = self.nodes[index]
                last |= dict.fromkeys([index] if row is not None else () if op in LEAVES else rest, number)
        free: list[int] = []
        freed: dict[int, list[int]] = {}
        calls, texts = (list[str](), list[str]()), []
        for number, (in_loop, part) in enumerate(parts):
            self.names, self.writer.lines = {}, []
            for index, row in part:
                if row is not None:
                    self.writer.store(self.value(index), self.writer.row("%target", row))
                    continue
                self.compute(index)
                if index in self.names and last.get(index, number) > number:
                    self._keep(index, free)
                    if in_loop:
                        freed.setdefault(last[index], []).append(self.slots[index])
            free += freed.pop(number, ())
            places = "ptr %source, ptr %target, " if in_loop else ""
            head = f"void @part{number}({places}ptr %scalars, i64 %stride, ptr %room)"
            calls[in_loop].append(f"call {head}")
            texts += [f"define internal {head} nounwind {{", *self.writer.lines, "ret void", "}"]
        return "\n".join([*texts, looped(self.writer, *calls, self.room)])

    def _keep(self, index: int, free: list[int]) -> None:
        if not free:
            free.append(self.room)
            self.room += 1
        self.slots[index] = free.pop()
        self.writer.store(self.names[index], self.writer.slot(self.slots[index]))


def _source(program: Program) -> str:
    layout = _Layout(lowered(program))
    return layout.whole() if len(layout.nodes) + len(program.outputs) <= _LONGEST_WHOLE else layout.in_parts()


def _module_and_machine(source: str) -> tuple[Any, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    module = llvm.parse_assembly(source)
    module.triple = llvm.get_process_triple()
    features = getattr(config, "CPU_FEATURES", None)
    machine = llvm.Target.from_triple(module.triple).create_target_machine(
        cpu=getattr(config, "CPU_NAME", None) or llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten() if features is None else features,
        jit=True,
    )
    return module, machine


def assembled(source: str, callees: Any) -> Function:
    with global_compiler_lock:  # LLVM is not thread-safe, and numba shares it.
        engine = llvm.create_mcjit_compiler(*_module_and_machine(source))
        engine.finalize_object()
        return Function(engine.get_function_address("model"), (engine, callees))


@lru_cache(maxsize=256)
def compiled(program: Program) -> Function:
    with global_compiler_lock:  # So that each external makes its function once.
        return assembled(_source(program), [external.function() for external in program.externals])


def assembly(program: Program) -> str:
    with global_compiler_lock:
        module, machine = _module_and_machine(_source(program))
        return machine.emit_assembly(module)
