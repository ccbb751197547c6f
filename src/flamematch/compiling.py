"""Compiles kernels with numba: free of the GIL, and cached on disk where a folder can be written."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

Compiled = Callable[..., Any]  # numba converts between kinds of integer, which a type checker would refuse
_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_SETTINGS: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}  # so it cannot allocate


def kernel(function: Compiled) -> Compiled:
    """A compiled function that Python calls."""
    try:
        return numba.njit(cache=True, **_SETTINGS)(function)
    except RuntimeError:  # a read-only install with no writable cache folder
        return numba.njit(**_SETTINGS)(function)


def helper(function: Compiled) -> Compiled:
    """A compiled function that only kernels of its own file call: numba's cache watches no other file."""
    return numba.njit(**_SETTINGS, **_HELPER_SETTINGS)(function)


@intrinsic
def _count_bits(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda context, builder, signature, words: builder.ctpop(words[0])


count_bits: Compiled = _count_bits
