"""The two ways a function is compiled: as a kernel that Python calls, or as a step inside one."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


class _Notice(event.Listener):
    """Tells a user at a terminal, once, why the first run waits. A cache hit raises no event."""

    due = True

    def on_start(self, happening: event.Event) -> None:
        compiled = happening.data["dispatcher"].py_func  # type: ignore[index]
        if self.due and (compiled.__module__ or "").startswith("skbreaks."):
            self.due = False
            if sys.stderr is not None and sys.stderr.isatty():
                message = "skbreaks: compiling for this machine. Later runs reuse the result."
                print(message, file=sys.stderr, flush=True)

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def _compile(function: Function, **options: Any) -> Function:
    # NaN and infinity carry meaning, so of the fast-math flags only these two are safe.
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder that it can write its cache to
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    return _compile(function)


def step(function: Function) -> Function:
    """Compile a piece of an inner loop. It must neither allocate nor return an array.

    In exchange it is inlined without reference counting, which otherwise costs more than the
    arithmetic of a small model.
    """
    return _compile(function, _nrt=False, forceinline=True)
