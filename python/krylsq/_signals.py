"""Signals during a call of the library."""
from __future__ import annotations

import contextlib
import importlib
import signal
import threading
from typing import Any, Iterator

# The functions of `signal` wrap these in enums, which for all signals would take as long as a small solve.
plain_signal = importlib.import_module("_signal")
NUMBERS = sorted(map(int, signal.valid_signals()))


@contextlib.contextmanager
def deferred_signals(errors: list[BaseException]) -> Iterator[None]:
    """Python runs a handler in the next callback. What it raises cannot pass through C, so it waits in `errors`."""
    numbers = NUMBERS if threading.current_thread() is threading.main_thread() else []
    handlers = {number: handler for number, handler in zip(numbers, map(plain_signal.getsignal, numbers))
                if callable(handler)}

    def defer(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            errors.append(error)

    try:
        for number in handlers:
            plain_signal.signal(number, defer)
        yield
    finally:
        for number, handler in handlers.items():
            if plain_signal.getsignal(number) is defer:  # else a handler has put another in its place
                plain_signal.signal(number, handler)
