"""Compiles kernels with numba: free of the GIL, and cached on disk where a folder can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    try:
        return cast(Function, numba.njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:  # a read-only install with no writable cache folder
        return cast(Function, numba.njit(**_SETTINGS)(function))


def helper(function: Function) -> Function:
    """A compiled function that only kernels of its own file call: numba's cache watches no other file."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_SETTINGS)(function))


@intrinsic
def _count_bits(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda context, builder, signature, words: builder.ctpop(words[0])


count_bits: Callable[[Any], int] = _count_bits
