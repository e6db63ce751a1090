"""The processes of `vfh serve`: the API's, the worker's, and a job's. Each imports only its own part."""

import gc
import logging
import multiprocessing
import os
import signal
import socket
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.process import BaseProcess
from types import FrameType

from app.core import logs
from app.core.children import spawn
from app.core.database import Database
from app.core.errors import CannotStart
from app.core.jobs import runner
from app.core.jobs.queue import Claim
from app.core.settings import Settings

log = logging.getLogger("vfh")
_THREADS = 200  # of an API process; requests that wait for one lock must leave some for the others
_stop = threading.Event()  # of this process


def _set_up_logging() -> None:
    settings = Settings()
    logs.set_up(settings.log_level, settings.log_format)


def _allow_many_connections() -> None:
    """Each poller and each webhook needs an open file, of which a process often gets only 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2**20) if hard > 0 else 2**16), hard))


def stop_on_signal() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _stop.set())


def calm_garbage_collector() -> None:
    """By default it walks all imported code and every parsed matrix again and again, in pauses of 50 ms."""
    gc.freeze()
    gc.set_threshold(50_000)


def _end_with(parent: BaseProcess) -> None:
    """A killed parent cannot stop its children, and they would keep the port."""
    parent.join()
    os._exit(1)


def _begin_process() -> tuple[Settings, Database]:
    _set_up_logging()
    if parent := multiprocessing.parent_process():
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    settings = Settings()
    return settings, Database(settings.database_url, clock_tolerance_s=settings.clock_tolerance_seconds)


def run_worker() -> None:
    stop_on_signal()
    from app.links.sender import Sender
    from app.worker import Worker

    settings, database = _begin_process()
    _allow_many_connections()
    calm_garbage_collector()
    log.info("The worker is running as process %d", os.getpid())
    jobs = threading.Thread(target=runner.supervise, args=(database, run_job, settings.job_seconds, _stop))
    jobs.start()
    sending = threading.Thread(target=Sender(settings, database).run, args=(_stop,))
    sending.start()
    try:
        Worker(settings, database).run(_stop)
    finally:
        _stop.set()
        jobs.join()
        sending.join()
    database.close()


def run_job(claim: Claim) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the worker ends it
    _, database = _begin_process()
    from app import calculations

    calm_garbage_collector()
    runner.execute(database, claim, calculations.BY_NAME[claim.name])
    database.close()


def run_api(listener: socket.socket) -> None:
    stop_on_signal()  # also since uvicorn raises the signal again after it has stopped
    import anyio.to_thread
    import uvicorn

    from app.main import attach, create_app

    settings, database = _begin_process()
    _allow_many_connections()
    app = create_app()
    attach(app, settings, database)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.arrivals.closing = True
            _stop.set()
            super().handle_exit(sig, frame)

        async def main_loop(self) -> None:
            anyio.to_thread.current_default_thread_limiter().total_tokens = _THREADS
            if not _stop.is_set():  # by a signal that came before uvicorn listened for it
                await super().main_loop()

    calm_garbage_collector()
    # Pollers that come once a minute keep their connection.
    options = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_keep_alive=75, timeout_graceful_shutdown=20
    )
    Server(options).run([listener])
    database.close()


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise CannotStart(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Children:
    """Runs each job in a process, and starts it again if it dies."""

    def __init__(self, jobs: list[tuple[Callable[..., None], tuple[object, ...]]]) -> None:
        self._jobs = jobs
        self._processes = [spawn(target, *args) for target, args in jobs]
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    def _keep(self) -> None:
        while not _stop.wait(0.5):
            for i, process in enumerate(self._processes):
                if not process.is_alive() and not _stop.wait(0.1):  # a signal to all may reach it first
                    log.warning("Process %s ended with %s; starting it again", process.name, process.exitcode)
                    target, args = self._jobs[i]
                    self._processes[i] = spawn(target, *args)
        for process in self._processes:
            process.terminate()

    def stop(self) -> None:
        _stop.set()
        self._keeper.join()
        for process in self._processes:
            process.join(30)
            process.kill()


def serve(listener: socket.socket, api_processes: int, with_worker: bool) -> None:
    """This process serves the API too, so the usual setup needs only two."""
    _set_up_logging()
    jobs: list[tuple[Callable[..., None], tuple[object, ...]]] = [(run_worker, ())] if with_worker else []
    with tempfile.TemporaryDirectory(prefix="vfh-metrics-") as folder:
        if api_processes > 1:  # whichever is asked then counts the requests of all
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        children = _Children(jobs + [(run_api, (listener,))] * (api_processes - 1))
        try:
            run_api(listener)
        finally:
            children.stop()
