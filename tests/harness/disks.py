"""A small file system that a test may fill."""

import contextlib
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def small_disk(folder: Path, mebibytes: int) -> Iterator[Path]:
    """It belongs to the owner of `folder`, and is mounted in a namespace that ends with it."""
    script = f'mount -t tmpfs -o size={mebibytes}m,mode=700 small "$0" && echo && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(folder)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **_as_owner(folder)
    ) as holder:
        assert holder.stdout is not None
        assert holder.stdout.readline(), "no file system could be mounted in a user namespace"
        yield Path(f"/proc/{holder.pid}/root{folder}")


def fill(file: Path) -> None:
    """Takes whatever room is left on its disk."""
    # Only the disk's owner has an ID on it.
    command = ["sh", "-c", 'cat /dev/zero >> "$0"', str(file)]
    done = subprocess.run(command, capture_output=True, env={"PATH": os.defpath}, **_as_owner(file.parent))
    assert b"No space left" in done.stderr, done.stderr


def _as_owner(folder: Path) -> dict[str, Any]:
    owner = folder.stat()
    user = {"user": owner.st_uid, "group": owner.st_gid, "extra_groups": []}
    return {"cwd": "/"} | (user if os.geteuid() == 0 else {})
