"""Puts a release's recorded data where that release would have left it, and compares it later."""

import dataclasses
import json
import os
import pwd
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import cbor2

from harness.api import Api
from harness.postgres import PORT, USER, Database, PrivateCluster, program
from harness.server import Server
from harness.waiting import wait_until

from . import Release, addresses

Tables = dict[str, list[dict[str, Any]]]


class Recording:
    def __init__(self, release: Release) -> None:
        self.folder = release.folder
        self.site = json.loads((self.folder / "site.json").read_text())
        self.devices = cbor2.loads((self.folder / "devices.cbor").read_bytes())
        self.backup = self.folder / "keyfold.backup"

    def become(self, server: Server) -> None:
        """Gives it the release's address, token and data directory."""
        addresses.move_manager(server)
        server.token, server.env = self.site["token"], {}
        server.api.close()
        server.api = Api(f"http://{server.http}", server.token)
        _copy_privately(self.folder / "data", server.data_dir)

    def copy_member(self, name: str, to: Path) -> None:
        _copy_privately(self.folder / "members" / name, to)

    def load(self, database: Database) -> Tables:
        database.sql((self.folder / "database.sql").read_text())
        # The one value that the release would have written differently in this cluster, by its own function.
        database.sql("UPDATE installation SET lineage = current_lineage()")
        return tables(database)

    def load_private(self, cluster: PrivateCluster) -> Tables:
        """Makes the cluster as the release does, with the installed Postgres, and leaves it stopped."""
        cluster.directory.mkdir(mode=0o700)
        options: dict[str, Any] = {"cwd": "/", "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:
            owner = pwd.getpwnam("postgres")
            os.chown(cluster.directory, owner.pw_uid, owner.pw_gid)
            options |= {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        # The descriptor takes that user past the directories above, and keeps the socket's path short.
        descriptor = os.open(cluster.directory, os.O_RDONLY)
        path, options["pass_fds"] = f"/proc/self/fd/{descriptor}", [descriptor]
        initdb = [
            program("initdb"),
            "-D",
            path,
            "-U",
            USER,
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "-kN",
        ]
        subprocess.run(initdb, check=True, **options)
        command = [program("postgres"), "-D", path, "-h", "", "-k", ".", "-p", str(PORT), "-F"]
        with subprocess.Popen(command, **options) as postmaster:
            try:
                wait_until(Database(path, "postgres").accepts_connections, "Postgres has started")
                Database(path, "postgres").sql("CREATE DATABASE keyfold")
                loaded = self.load(Database(path, "keyfold"))
            finally:
                postmaster.terminate()
        os.close(descriptor)
        # The release notes when PG_VERSION was made, or else its inode, to notice a copied cluster.
        stat = ["stat", "--format=%.9W %i", str(cluster.directory / "PG_VERSION")]
        born, inode = subprocess.check_output(stat, env={"PATH": os.defpath}, text=True).split()
        (cluster.directory / "keyfold.origin").write_text(str(int(born.replace(".", "")) or inode))
        return loaded


def tables(database: Database) -> Tables:
    names = database.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    return {name: [row for (row,) in database.sql(f"SELECT to_jsonb(t) FROM {name} t")] for (name,) in names}


def tables_of(server: Server) -> Tables:
    """Through a descriptor, since a private cluster's socket has too long a path for a client."""
    database = server.database
    descriptor = os.open(database.socket_dir, os.O_RDONLY)
    try:
        return tables(dataclasses.replace(database, socket_dir=f"/proc/self/fd/{descriptor}"))
    finally:
        os.close(descriptor)


def lost_rows(old: Tables, new: Tables, changing: Mapping[str, Set[str] | None]) -> Iterator[str]:
    """`changing` has the columns whose values may differ, or `None` if a table's rows may go."""
    for table, rows in old.items():
        if (ignored := changing.get(table, set())) is None:
            continue
        for row in rows:
            kept = {column: value for column, value in row.items() if column not in ignored}
            if not any(kept.items() <= other.items() for other in new.get(table, [])):
                yield f"{table}: {kept}"


def lost_answers(old: Any, new: Any, changing: Set[str], path: str = "") -> Iterator[str]:
    """A later release may add fields."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        for key in old.keys() - changing:
            yield from lost_answers(old[key], new[key], changing, f"{path} {key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from lost_answers(pair[0], pair[1], changing, f"{path} {index}")
    elif old != new:
        yield f"{path}: {old} became {new}"


def _copy_privately(source: Path, to: Path) -> None:
    """Git keeps no modes."""
    shutil.copytree(source, to)
    for path in (to, *to.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
