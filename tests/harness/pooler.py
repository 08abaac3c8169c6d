"""PgBouncer, with its default settings but for those that a test gives."""

import contextlib
import os
import pwd
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .postgres import PORT, USER, Database
from .server import ROOT
from .waiting import PATIENCE, wait_until


@contextlib.contextmanager
def pgbouncer(database: Database, **settings: object) -> Iterator[Database]:
    """Gives the same database as it is reached through the pooler."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin:{ROOT / 'target/tools'}")
    assert program is not None, "PgBouncer is missing: run scripts/setup test"
    with tempfile.TemporaryDirectory(prefix="keyfold-pooler-") as directory:
        options: dict[str, Any] = {"cwd": directory, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:
            owner = pwd.getpwnam("postgres")
            os.chown(directory, owner.pw_uid, owner.pw_gid)
            options |= {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        own = {"unix_socket_dir": directory, "listen_port": PORT, "auth_type": "any"}
        lines = [
            "[databases]",
            f"{database.name} = host={database.socket_dir} port={database.port} user={USER}",
            "[pgbouncer]",
            *(f"{name} = {value}" for name, value in (own | settings).items()),
        ]
        config = Path(directory, "pgbouncer.ini")
        config.write_text("\n".join(lines) + "\n")
        config.chmod(0o644)
        # Its user may not be able to reach the work tree.
        with subprocess.Popen([shutil.copy(program, directory), config], **options) as process:
            try:
                pooled = Database(directory, database.name)
                wait_until(pooled.accepts_connections, "PgBouncer has started")
                yield pooled
            finally:
                process.kill()
                process.wait(PATIENCE)
