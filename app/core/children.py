"""Child processes that leave Ctrl-C to their parent."""

import multiprocessing
import signal
from collections.abc import Callable
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess


def spawn(target: Callable[..., None], *args: object) -> BaseProcess:
    """The child inherits a blocked SIGINT, which would otherwise end its imports with a traceback."""
    process = multiprocessing.get_context("spawn").Process(target=target, args=args, name=target.__name__)
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        process.start()
        return process
    resource_tracker.ensure_running()  # its first start unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        process.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return process
