"""Vectors of 256 bits, as expressions that write LLVM's instructions while Python evaluates them.

Numba has no vector type, and whether it vectorises a loop is up to the optimiser. LLVM's own
vectors give the same bits on every processor, in the widest instructions that it has.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

WORDS = 4
INTEGER = ir.IntType(64)
_VECTOR = ir.VectorType(INTEGER, WORDS)


class Vector:
    def __init__(self, builder: ir.IRBuilder, value: Any) -> None:
        self._builder = builder
        self.value = ir.Constant(_VECTOR, [value] * WORDS) if isinstance(value, int) else value

    def _with(self, operation: Any, other: "Vector | int") -> "Vector":
        kind = self.value.type
        operand = other.value if isinstance(other, Vector) else kind([other] * kind.count)
        return Vector(self._builder, operation(self.value, operand))

    def __and__(self, other: "Vector") -> "Vector":
        return self._with(self._builder.and_, other)

    def __or__(self, other: "Vector") -> "Vector":
        return self._with(self._builder.or_, other)

    def __xor__(self, other: "Vector") -> "Vector":
        return self._with(self._builder.xor, other)

    def __invert__(self) -> "Vector":
        return self._with(self._builder.xor, -1)

    # These three act on each word by itself.
    def __add__(self, other: "Vector | int") -> "Vector":
        return self._with(self._builder.add, other)

    def __lshift__(self, places: int) -> "Vector":
        return self._with(self._builder.shl, places)

    def __rshift__(self, places: int) -> "Vector":
        return self._with(self._builder.lshr, places)

    def choose(self, yes: "Vector", no: "Vector") -> "Vector":
        """The bits of `yes` where this has ones, and those of `no` elsewhere."""
        return no ^ (self & (yes ^ no))

    def any(self) -> Any:
        whole = self._builder.bitcast(self.value, ir.IntType(64 * WORDS))
        return self._builder.icmp_unsigned("!=", whole, whole.type(0))


class Memory:
    """Vectors in a row, from a pointer that is aligned to them."""

    def __init__(self, builder: ir.IRBuilder, pointer: Any) -> None:
        self._builder, self._pointer = builder, builder.bitcast(pointer, _VECTOR.as_pointer())

    @classmethod
    def local(cls, builder: ir.IRBuilder, values: Sequence[Vector]) -> "Memory":
        """Variables that change in a loop. The optimiser keeps them in registers."""
        with builder.goto_block(builder.function.entry_basic_block):
            builder.position_at_start(builder.block)
            memory = cls(builder, builder.alloca(ir.ArrayType(_VECTOR, len(values))))
        for k, value in enumerate(values):
            memory[k] = value
        return memory

    def address(self, index: Any) -> Any:
        return self._builder.gep(
            self._pointer, [INTEGER(index) if isinstance(index, int) else index]
        )

    def beyond(self, index: Any, stride: int) -> "Memory":
        """The vectors from number ``index * stride`` on."""
        return Memory(self._builder, self.address(self._builder.mul(index, INTEGER(stride))))

    def __getitem__(self, index: Any) -> Vector:
        return Vector(self._builder, self._builder.load(self.address(index), align=8 * WORDS))

    def __setitem__(self, index: Any, vector: Vector) -> None:
        self._builder.store(vector.value, self.address(index), align=8 * WORDS)


class Generator:
    """Doty-Humphrey's SFC64 in each word. Its small state leaves AVX2 registers for the visit."""

    LENGTH = 4  # of its state, in vectors

    def __init__(self, builder: ir.IRBuilder, stored: Memory) -> None:
        self._stored = stored
        self._state = Memory.local(builder, [stored[k] for k in range(self.LENGTH)])

    def draw(self) -> Vector:
        a, b, c, counter = (self._state[k] for k in range(self.LENGTH))
        drawn = a + b + counter
        advanced = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + drawn, counter + 1
        for k, vector in enumerate(advanced):
            self._state[k] = vector
        return drawn

    def save(self) -> None:
        for k in range(self.LENGTH):
            self._stored[k] = self._state[k]
