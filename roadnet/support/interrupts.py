"""Ctrl-C at a stage that a result can do without."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Interruption:
    """From the first `optional` block on, one Ctrl-C ends such blocks and lets all else finish. A second ends all."""

    def __init__(self, acknowledge: Callable[[], None] = lambda: None) -> None:
        self.came, self._acknowledge = False, acknowledge

    @contextmanager
    def optional(self) -> Iterator[None]:
        """The work inside must call `check` now and then."""
        if threading.current_thread() is threading.main_thread() and self._handler_is(signal.default_int_handler):
            signal.signal(signal.SIGINT, self._note)
        try:
            yield
        except KeyboardInterrupt as error:
            if self.came and not isinstance(error, _Skipped):
                raise
            self.came = True
        if self.came:
            self._acknowledge()
            self._acknowledge = lambda: None

    def check(self) -> None:
        if self.came:
            raise _Skipped

    def close(self) -> None:
        if self._handler_is(self._note):
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _note(self, number: int, frame: object) -> None:
        if self.came:
            raise KeyboardInterrupt
        self.came = True

    def _handler_is(self, handler: Any) -> bool:
        return bool(signal.getsignal(signal.SIGINT) == handler)


class _Skipped(KeyboardInterrupt):
    pass


def is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C can strike as a kernel hands back its result, and then surfaces as the cause of another error."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or is_interrupt(error.__cause__))
