"""SIGTERM as an orderly exit, so that a stopped run clears up after itself."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

TERMINATED = 128 + signal.SIGTERM


class _Sigterm(threading.local):
    """Only the main thread receives signals, so only its copy is ever told of one."""

    received: bool = False
    postponed: bool = False

    def handle(self, *_: object) -> None:
        self.received = True
        if not self.postponed:
            raise SystemExit(TERMINATED)


_sigterm = _Sigterm()


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into SystemExit(143), unless the calling program handles the signal itself."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _sigterm.handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if _sigterm.received:  # a library may have replaced the exit with an error of its own
            _sigterm.received = False
            raise SystemExit(TERMINATED) from None


def exit_if_terminated() -> None:
    """Act on a SIGTERM that was postponed, or whose exception a library swallowed."""
    if _sigterm.received and not _sigterm.postponed:
        raise SystemExit(TERMINATED)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Postpone SIGTERM to the end of a short block."""
    before = _sigterm.postponed
    _sigterm.postponed = True
    try:
        yield
    finally:
        _sigterm.postponed = before
    exit_if_terminated()
