"""The two ways a function is compiled: as a kernel that Python calls, or as a step inside one."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from .dispatch import Guarded

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    # NaN and infinity carry meaning, so of the fast-math flags only these two are safe.
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder that it can write its cache to
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    compiled = _compile(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        compiled.__class__ = Guarded  # type: ignore[assignment]
    return compiled


def step(function: Function) -> Function:
    """Compile a piece of an inner loop. It must neither allocate nor return an array.

    In exchange it is inlined without reference counting, which otherwise costs more than the
    arithmetic of a small model.
    """
    return _compile(function, _nrt=False, forceinline=True)
