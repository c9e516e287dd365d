"""The passage from Python into a kernel: a word on why it waits, and a guard against signals."""

import _signal  # the `signal` module adds conversions to enums, which cost more than many kernels
import sys
import threading
from types import FrameType
from typing import Any

from numba.core import event
from numba.core.registry import CPUDispatcher

_SIGNALS = [
    getattr(_signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if name in vars(_signal)
]


class _Compiling(event.Listener):
    """Tells a user at a terminal, once, why the first run waits. A cache hit raises no event."""

    told = False
    depth = 0  # of the compilations under way in the main thread

    def on_start(self, happening: Any) -> None:
        self.depth += _in_main_thread()
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.startswith("skbreaks."):
            self.told = True
            if sys.stderr is not None and sys.stderr.isatty():
                message = "skbreaks: compiling for this machine. Later runs reuse the result."
                print(message, file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        self.depth -= _in_main_thread()


_compiling = _Compiling()
event.register("numba:compile", _compiling)


class Guarded(CPUDispatcher):
    """A compiled function during which Ctrl-C waits.

    numba runs Python code to build a result, and the process crashes if a signal's handler raises
    there. So handlers run just after the call, unless it is still compiling.
    """

    def __call__(self, *arguments: Any) -> Any:
        if not _in_main_thread():
            return super().__call__(*arguments)
        usual = {number: h for number in _SIGNALS if callable(h := _signal.getsignal(number))}
        held, running = [], True

        def hold(number: int, frame: FrameType | None) -> None:
            if running and not _compiling.depth:
                held.append((number, frame))
            else:
                usual[number](number, frame)

        try:
            for number in usual:
                _signal.signal(number, hold)
            return super().__call__(*arguments)
        finally:
            running = False
            for number, handler in usual.items():
                _signal.signal(number, handler)
            for number, frame in held:
                usual[number](number, frame)


def _in_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident
