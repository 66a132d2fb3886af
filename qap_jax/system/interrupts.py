"""The signals that ask a search to stop: Ctrl-C, a scheduler's SIGTERM, and a closed terminal's SIGHUP.

While there is work to lose, a signal only sets a flag, so that it never lands in the middle of storing a state.
"""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import NoReturn

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

# `signal.getsignal` knows only the handlers that were set from Python. These two also see those set from C.
_native_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_native_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)


def exit_status(number: int) -> int:
    """Return the status that a shell reports for a process that this signal has ended."""
    return 128 + number


def unwind(number: int) -> NoReturn:
    """Raise the exception that ends the program for this signal, so that `finally` blocks still run."""
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(exit_status(number))


class Interruption:
    """A signal handler, and the flag that it sets. It takes no lock, since it could interrupt the lock's holder."""

    def __init__(self, leave: Callable[[int], object] = unwind) -> None:
        #: The signal that came, or 0.
        self.signal_number = 0
        #: Whether a signal only sets the flag. Before that there is nothing to save, and a signal calls `leave`.
        self.deferring = False
        self.leave, self._had_ctrl_c = leave, False

    def __call__(self, number: int, _frame: object) -> None:
        # A second Ctrl-C leaves at once. Other signals do not, since schedulers and terminals often send them twice.
        is_second_ctrl_c = number == signal.SIGINT and self._had_ctrl_c
        self._had_ctrl_c |= number == signal.SIGINT
        if is_second_ctrl_c or not self.deferring:
            self.leave(number)
        self.note(number)

    def note(self, number: int) -> None:
        """Record a signal that came to this process or to another host. One that `terminates` is never replaced."""
        if number and not self.terminates:
            self.signal_number = int(number)

    @property
    def terminates(self) -> bool:
        """Whether the signal is meant for the whole process. Ctrl-C may mean only that the answer is good enough."""
        return self.signal_number not in (0, signal.SIGINT)


_installed: Interruption | None = None


def current() -> Interruption:
    """Return the installed handler. Only the main thread handles signals, so any other gets a flag that none sets."""
    return _installed if _installed and _in_main_thread() else Interruption()


def install(interruption: Interruption, also: Collection[int] = ()) -> Callable[[], None]:
    """Install the handler, and return a function that uninstalls it.

    It takes the signals that nothing else handles or ignores, and those in `also` even if C code handles them.
    """
    global _installed
    if not _in_main_thread():
        return lambda: None
    earlier = {}
    for number in _SIGNALS:
        handler = signal.getsignal(number)
        native = _native_handler(number) if handler is signal.SIG_DFL else None
        if handler in (signal.SIG_DFL, signal.default_int_handler) and (native is None or number in also):
            earlier[number] = signal.signal(number, interruption), native
    _installed = interruption

    def uninstall() -> None:
        global _installed
        _installed = None
        for number, (handler, native) in earlier.items():
            signal.signal(number, handler)
            if native is not None:
                _set_native_handler(number, native)
        if interruption.terminates and interruption.signal_number in earlier:
            _, native = earlier[interruption.signal_number]
            # The C handler that was set aside gets its signal now. So does a worker, since its pool waits for its end.
            if native is not None or _is_a_pools_worker():
                signal.raise_signal(interruption.signal_number)

    return uninstall


@contextmanager
def deferred(also: Collection[int] = ()) -> Iterator[Interruption]:
    """Turn signals into a flag during one search. The command line's handler stays so until its files are written."""
    interruption = current()
    interruption.deferring = True
    uninstall = (lambda: None) if interruption is _installed else install(interruption, also)
    try:
        yield interruption
    finally:
        uninstall()


def ignore() -> None:
    """Ignore the signals once the work is done. Python drops its handlers as it exits, so one could set the status."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _is_a_pools_worker() -> bool:
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is not None and multiprocessing.current_process().daemon
