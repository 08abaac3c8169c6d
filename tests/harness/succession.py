"""Other servers for a database: after a restore, and beside the first."""

import shutil
from collections.abc import Callable

from .server import Server


def rewind(server: Server) -> None:
    """A restore of a backup that was made just now: every group is rekeyed and every counter jumps."""
    assert server.terminate() == 0
    server.database.sql("UPDATE installation SET lineage = ''")
    server.start()


def second_server(first: Server, new_server: Callable[..., Server], **options: object) -> Server:
    """Started, on the same database, with an address of its own."""
    second = new_server(database=first.database, **options)
    second.data_dir.mkdir(mode=0o700)
    shutil.copy(first.data_dir / "master.key", second.data_dir)
    second.start()
    return second
