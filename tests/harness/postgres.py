"""A throwaway Postgres cluster, and access to the database of a server under test."""

import contextlib
import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psycopg

from .waiting import PATIENCE, wait_until

USER = "keyfold"
PORT = 5432


@dataclass(frozen=True)
class Database:
    socket_dir: str
    name: str
    port: int = PORT

    @property
    def url(self) -> str:
        return f"postgresql://{USER}@localhost:{self.port}/{self.name}?host={quote(self.socket_dir)}"

    def sql(self, statement: str, *parameters: object) -> list[tuple[Any, ...]]:
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(statement.encode(), parameters or None)
            return cursor.fetchall() if cursor.description else []

    @contextlib.contextmanager
    def locked(self) -> Iterator[psycopg.Connection[Any]]:
        """Makes every query of the server wait. Gives the connection that holds the locks."""
        tables = self.sql("SELECT format('%I.%I', schemaname, relname) FROM pg_stat_user_tables")
        with psycopg.connect(self.url) as connection:

            def has_locks() -> bool:
                # Waiting for one table while holding others could deadlock with background work.
                try:
                    connection.execute(f"LOCK {', '.join(name for (name,) in tables)} NOWAIT".encode())
                except psycopg.errors.LockNotAvailable:
                    connection.rollback()
                    return False
                return True

            wait_until(has_locks, "every table is locked")
            yield connection

    def dump(self) -> str:
        """Everything in the database as text, with byte strings in hex."""
        return subprocess.check_output([program("pg_dump"), self.url], text=True)

    def accepts_connections(self) -> bool:
        try:
            return self.sql("SELECT 1") == [(1,)]
        except psycopg.OperationalError:
            return False


@dataclass(frozen=True)
class Cluster:
    """Listens on a Unix socket only, which is also reachable from another network namespace."""

    socket_dir: str

    @contextlib.contextmanager
    def database(self) -> Iterator[Database]:
        name = f"test_{secrets.token_hex(6)}"
        maintenance = Database(self.socket_dir, "postgres")
        maintenance.sql(f"CREATE DATABASE {name}")
        try:
            yield Database(self.socket_dir, name)
        finally:
            maintenance.sql(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


@contextlib.contextmanager
def running_cluster(env: Mapping[str, str] | None = None) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(prefix="keyfold-pg-") as directory:
        options: dict[str, Any] = {"cwd": directory, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:
            # Postgres refuses to run as root.
            owner = pwd.getpwnam("postgres")
            os.chown(directory, owner.pw_uid, owner.pw_gid)
            options |= {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        data = f"{directory}/data"
        initdb = [program("initdb"), "-D", data, "-U", USER, "-A", "trust", "-E", "UTF8", "--no-locale", "-N"]
        subprocess.run(initdb, check=True, **options)
        options["env"] = {**os.environ, **(env or {})}
        command = [program("postgres"), "-D", data, "-k", directory, "-p", str(PORT), "-h", "", "-F"]
        with subprocess.Popen([*command, "-c", "log_min_messages=panic"], **options) as postmaster:
            try:
                wait_until(Database(directory, "postgres").accepts_connections, "Postgres has started")
                yield Cluster(directory)
            finally:
                postmaster.send_signal(signal.SIGQUIT)
                postmaster.wait(PATIENCE)


@dataclass(frozen=True)
class PrivateCluster:
    """The cluster that a server without `--database-url` keeps in its data directory."""

    directory: Path

    def pid(self) -> int | None:
        """The postmaster, if it is running."""
        lines = self._pid_file()
        return int(lines[0]) if lines and _is_postgres(int(lines[0])) else None

    def database(self) -> Database:
        _pid, _data, _started, port, socket_dir, *_ = self._pid_file()
        return Database(str(self.directory / socket_dir), "keyfold", int(port))

    def kill(self) -> None:
        """Stops it without a checkpoint, as a crash would."""
        if (pid := self.pid()) is not None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGQUIT)
            wait_until(lambda: not _is_postgres(pid), "the private Postgres is gone")

    def _pid_file(self) -> list[str]:
        try:
            return (self.directory / "postmaster.pid").read_text().splitlines()
        except (FileNotFoundError, NotADirectoryError):
            return []


def program(name: str) -> str:
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda p: float(p.parts[-3]))
    packaged = debian or sorted(Path("/usr").glob(f"pgsql-*/bin/{name}"))
    found = packaged[-1] if packaged else shutil.which(name)
    if found is None:
        raise RuntimeError(f"Postgres's {name} is missing: run scripts/setup test")
    return str(found)


def _is_postgres(pid: int) -> bool:
    # A process that has exited but is not yet reaped has an empty command line.
    try:
        return b"postgres" in Path(f"/proc/{pid}/cmdline").read_bytes()
    except (FileNotFoundError, ProcessLookupError):
        return False
