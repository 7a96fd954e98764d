"""Choices without branches, for conditions that no processor can predict."""

from typing import Any

import numba
from llvmlite import ir

from epilib.simulation.jit import inner


def _mask(context: Any, condition: Any) -> Any:
    """A word of all ones if `condition` holds, or else zero.

    The compiler would see through plain arithmetic and bring the branch back. An empty piece of
    assembly hides from it where the word came from.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(numba.uint64)
        ones = builder.sext(arguments[0], word)
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [ones], side_effect=False)

    return numba.uint64(numba.boolean), emit


mask: Any = numba.extending.intrinsic(_mask)


@inner
def choose(ones: Any, yes: Any, no: Any) -> Any:
    """``yes if ones else no``, for a `mask` and two unsigned numbers."""
    return no ^ (yes ^ no) & ones
