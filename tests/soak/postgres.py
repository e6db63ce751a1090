"""A PostgreSQL server of the test's own, to stop, crash and freeze."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psycopg


def _binaries():
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    if initdb := shutil.which("initdb"):
        folders.insert(0, Path(initdb).resolve().parent)
    if shutil.which("pg_config"):
        folders.insert(0, Path(subprocess.check_output(["pg_config", "--bindir"], text=True).strip()))
    for folder in folders:
        if (folder / "initdb").exists():
            return folder
    raise RuntimeError("The soak test needs PostgreSQL's server programs. Put initdb on the PATH.")


class Postgres:
    def __init__(self, stack, log):
        self._bin = _binaries()
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="vfh-soak-"))
        self._options = {"cwd": folder, "stdout": stack.enter_context(log.open("ab"))}
        self._options["stderr"] = subprocess.STDOUT
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            shutil.chown(folder, "nobody")
            self._options["user"] = "nobody"
        initdb = [self._bin / "initdb", "-D", "data", "-U", "soak", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run([*initdb, "--locale=C"], check=True, **self._options)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.url = f"postgresql://soak@127.0.0.1:{self._port}/postgres"
        self._popen, self._frozen = None, []
        stack.callback(self._end)
        self.start()

    def start(self):
        command = [self._bin / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self._port), "-k", ""]
        for _ in range(2400):
            if self._popen is None or self._popen.poll() is not None:  # it exits while killed ones linger
                self._popen = subprocess.Popen(command, **self._options)
            with suppress(psycopg.OperationalError):
                return self.column("SELECT 1")
            time.sleep(0.05)
        raise RuntimeError("PostgreSQL did not start.")

    def column(self, query):
        with psycopg.connect(self.url, connect_timeout=30) as connection:
            return [str(row[0]) for row in connection.execute(query)]

    def stop(self):
        self._popen.send_signal(signal.SIGINT)
        self._popen.wait(120)

    def freeze(self):
        """Connections stay open and new ones are accepted, but nothing is answered."""
        self._popen.send_signal(signal.SIGSTOP)  # first, so that it starts no more children
        children = subprocess.run(["pgrep", "-P", str(self._popen.pid)], capture_output=True, check=False)
        self._frozen = [*map(int, children.stdout.split()), self._popen.pid]
        self._signal(signal.SIGSTOP)

    def thaw(self):
        self._signal(signal.SIGCONT)
        self._frozen = []

    def crash(self):
        self.freeze()
        self._signal(signal.SIGKILL)
        self._frozen = []
        self._popen.wait()

    def _signal(self, number):
        for pid in self._frozen:
            os.kill(pid, number)

    def _end(self):
        self.thaw()
        self._popen.send_signal(signal.SIGQUIT)
        self._popen.wait(120)
