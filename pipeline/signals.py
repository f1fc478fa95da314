"""Make Ctrl-C, SIGTERM and a hang-up stop a run at once, but never in the middle of a write."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from multiprocessing import resource_tracker
from typing import Any

_FROM_THE_TERMINAL = {signal.SIGINT, signal.SIGHUP}


def _stopping_signals() -> list[signal.Signals]:
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # As under nohup.
        return [signal.SIGINT, signal.SIGTERM]
    return [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, handler) for number in _stopping_signals()}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """The first signal raises KeyboardInterrupt, and later ones are ignored.

    They would cut short the saving of results, and kill the commands that cancel jobs. Python
    drops an exception that lands in a finaliser, so the function yielded raises it again.
    """
    received: list[int] = []

    def check() -> None:
        if received:
            raise KeyboardInterrupt

    def interrupt(number: int, frame: Any) -> None:
        for each in _stopping_signals():
            signal.signal(each, signal.SIG_IGN)
        received.append(number)
        check()

    with _handled_by(interrupt):
        yield check


def fatal() -> AbstractContextManager[None]:
    """A signal ends the process, even inside a kernel. For work that has nothing to save."""
    return _handled_by(signal.SIG_DFL)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a signal back until the block has ended."""
    received = []
    with _handled_by(lambda number, frame: received.append(number)):
        yield
    if received:
        signal.raise_signal(received[0])


@contextmanager
def children_deaf_to_the_terminal() -> Iterator[None]:
    """Threads started in the block, and processes that they start, receive no SIGINT or SIGHUP.

    A terminal sends them to the workers too, and each would print a traceback.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _FROM_THE_TERMINAL)
    try:
        resource_tracker.ensure_running()  # Starting it unblocks SIGINT, so that must happen now.
        signal.pthread_sigmask(signal.SIG_BLOCK, _FROM_THE_TERMINAL)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
