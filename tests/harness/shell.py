"""The commands that run in a server's shell, with that server's own settings."""

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .postgres import Database, program
from .server import BINARY, Server
from .waiting import PATIENCE


def shell(server: Server, command: str, *arguments: object, succeeds: bool = True) -> str:
    """Gives what it said."""
    flags = dict(zip(server.flags[::2], server.flags[1::2], strict=True))
    places = ["--data-dir", "--database-url", *["--witness-dir"] * (command in ("restore", "move-forward"))]
    where = [f"{flag}={flags[flag]}" for flag in places if flag in flags]
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("KEYFOLD_", "PG"))}
    done = subprocess.run(
        [BINARY, command, *where, *map(str, arguments)],
        env=inherited | server.env,
        capture_output=True,
        text=True,
        timeout=PATIENCE * 4,
    )
    assert (done.returncode == 0) == succeeds, done.stderr
    return done.stderr


def server_at(new_server: Callable[..., Server], url: str, **options: Any) -> Server:
    """One that is not yet started, for a URL that the test has written."""
    server = new_server(database=None, **options)
    server.env["KEYFOLD_DATABASE_URL"] = url
    return server


def inherit(old: Server, new: Server) -> Server:
    """Gives `new` the master key and the token of `old`, and nothing else."""
    new.data_dir.mkdir(mode=0o700)
    shutil.copy(old.data_dir / "master.key", new.data_dir)
    new.token = new.env["KEYFOLD_BOOTSTRAP_TOKEN"] = old.token
    new.api.http.headers["Authorization"] = f"Bearer {old.token}"
    return new


def archive(database: Database, file: Path, pg_dump: str | None = None) -> None:
    """A backup as the first release made it."""
    flags = ["--no-owner", "--no-acl", "--format=custom", f"--file={file}", database.url]
    subprocess.run([pg_dump or program("pg_dump"), *flags], check=True)


def load(database: Database, script: str) -> None:
    command = [program("psql"), "--quiet", "--set=ON_ERROR_STOP=1", database.url]
    subprocess.run(command, input=script, text=True, check=True, stdout=subprocess.DEVNULL)
