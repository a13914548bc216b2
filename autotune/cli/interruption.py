"""Ctrl-C, which Python raises at whatever line happens to run, in our code or a library's."""

import gc
import signal
import sys
import threading
from collections.abc import Callable

_REPEAT_SECONDS = 0.05


def run_until_ctrl_c(command: Callable[[], object]) -> None:
    """After Ctrl-C this raises KeyboardInterrupt, and nothing else.

    Left alone, a library that is stopped halfway may fail as it cleans up, and a finalizer swallows the interrupt.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        command()
        return
    pressed, ended, usual_hook = False, False, sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed, sys.unraisablehook = True, repeat_if_swallowed
        raise KeyboardInterrupt

    def repeat_if_swallowed(unraisable: "sys.UnraisableHookArgs") -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(_REPEAT_SECONDS, repeat).start()

    def repeat() -> None:
        if not ended:
            signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, interrupt)
    try:
        command()
    except BaseException:
        if not pressed:
            raise
    finally:
        if pressed:
            gc.collect()  # half-closed objects would complain later
        ended, sys.unraisablehook = True, usual_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt
