"""Postgres servers that one test may crash, copy and promote, and a cable to them that it may cut."""

import contextlib
import os
import pwd
import selectors
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import Any

from .postgres import PORT, USER, Database, program
from .waiting import PATIENCE, STEP, wait_until

SOCKET = f".s.PGSQL.{PORT}"


class Instance:
    """A new cluster, or a streaming standby of `primary`. It is not yet started."""

    def __init__(self, primary: "Instance | None" = None) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="keyfold-pg-"))
        self.data = self.directory / "data"
        self.database = Database(str(self.directory), "postgres")
        self.settings = {"listen_addresses": "", "port": str(PORT), "fsync": "off"}
        self._process: subprocess.Popen[bytes] | None = None
        self._options: dict[str, Any] = {"cwd": self.directory, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:
            owner = pwd.getpwnam("postgres")
            os.chown(self.directory, owner.pw_uid, owner.pw_gid)
            self._options |= {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        if primary is None:
            command = [program("initdb"), "-A", "trust", "-E", "UTF8", "--no-locale"]
        else:
            command = [program("pg_basebackup"), "-h", str(primary.directory), "-R", "-c", "fast"]
        subprocess.run([*command, "-D", str(self.data), "-U", USER, "-N"], check=True, **self._options)

    def write(self, name: str, content: bytes) -> None:
        """Puts a file in the data directory, for Postgres's eyes only."""
        path, owner = self.data / name, self.data.stat()
        path.write_bytes(content)
        path.chmod(0o600)
        os.chown(path, owner.st_uid, owner.st_gid)

    def start(self) -> None:
        settings = self.settings | {"log_min_messages": "panic"}
        flags = [f"--{name}={value}" for name, value in settings.items()]
        command = [program("postgres"), "-D", str(self.data), "-k", str(self.directory), *flags]
        self._process = subprocess.Popen(command, **self._options)
        self.database = Database(str(self.directory), "postgres", int(self.settings["port"]))
        wait_until(self.database.accepts_connections, "Postgres has started")

    def crash(self) -> None:
        """Stops it at once, and loses whatever it had only in memory."""
        if self._process is not None:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait(PATIENCE)
            self._process = None

    def catch_up_with(self, primary: "Instance") -> None:
        [(position,)] = primary.database.sql("SELECT pg_current_wal_flush_lsn()")
        replayed = "SELECT pg_last_wal_replay_lsn() >= %s"
        wait_until(lambda: self.database.sql(replayed, position)[0][0], "the standby has caught up")

    def stop_following(self) -> None:
        self.database.sql("ALTER SYSTEM SET primary_conninfo = ''")
        self.database.sql("SELECT pg_reload_conf()")
        wait_until(lambda: not self.database.sql("SELECT 1 FROM pg_stat_wal_receiver"), "streaming has ended")

    def promote(self) -> None:
        assert self.database.sql("SELECT pg_promote()") == [(True,)]

    def close(self) -> None:
        self.crash()
        shutil.rmtree(self.directory)


class Cable:
    """A proxy in front of `database`, which may be changed. Servers connect to `entrance`."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._directory = tempfile.mkdtemp(prefix="keyfold-cable-")
        self.entrance = Database(self._directory, database.name)
        self._listener = socket.create_server(f"{self._directory}/{SOCKET}", family=socket.AF_UNIX)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._dead: list[socket.socket] = []
        self._lock = threading.Lock()
        self._is_cut = self._is_closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def cut(self) -> None:
        """Neither end is told, and no connection that exists or is made from now on ever carries a byte."""
        with self._lock:
            self._is_cut = True
            for key in list(self._selector.get_map().values()):
                if key.data is not None:
                    self._selector.unregister(key.fileobj)
                    self._dead.append(key.data)

    def mend(self) -> None:
        """New connections work again."""
        self._is_cut = False

    def close(self) -> None:
        self.cut()
        self._is_closed = True
        self._thread.join()
        for end in [self._listener, *self._dead]:
            end.close()
        self._selector.close()
        shutil.rmtree(self._directory)

    def _run(self) -> None:
        while not self._is_closed:
            ready = self._selector.select(STEP * 5)
            with self._lock:
                for key, _ in ready:
                    if key.data is None:
                        self._accept()
                    elif self._selector.get_map().get(key.fd) is key:
                        assert isinstance(key.fileobj, socket.socket)
                        self._forward(key.fileobj, key.data)

    def _accept(self) -> None:
        near, _ = self._listener.accept()
        if self._is_cut:
            self._dead.append(near)
            return
        far = socket.socket(socket.AF_UNIX)
        if far.connect_ex(f"{self.database.socket_dir}/{SOCKET}") == 0:
            self._selector.register(near, selectors.EVENT_READ, far)
            self._selector.register(far, selectors.EVENT_READ, near)
        else:
            near.close()
            far.close()

    def _forward(self, source: socket.socket, target: socket.socket) -> None:
        with contextlib.suppress(ConnectionError):
            if data := source.recv(1 << 16):
                target.sendall(data)
                return
        for end in (source, target):
            self._selector.unregister(end)
            end.close()
