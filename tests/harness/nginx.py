"""A real nginx in front of a server."""

import contextlib
import os
import shutil
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .ports import Port
from .waiting import PATIENCE, wait_until

TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


@contextlib.contextmanager
def nginx(directory: Path, upstream: str, directives: str = "") -> Iterator[str]:
    """Gives the address at which it listens. Without `directives`, it proxies with its defaults."""
    program = shutil.which("nginx", path=os.environ["PATH"] + ":/usr/sbin")
    assert program is not None, "nginx is missing: run scripts/setup test"
    directory.mkdir()
    port = Port()
    (directory / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
            access_log off; {" ".join(f"{kind}_temp_path .;" for kind in TEMPORARY)}
            server {{
                listen 127.0.0.1:{port.number};
                location / {{ proxy_pass http://{upstream}; {directives} }}
            }}
        }}""")

    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port.number)) == 0

    with subprocess.Popen([program, "-p", directory, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_until(listens, "nginx listens")
            yield f"127.0.0.1:{port.number}"
        finally:
            process.terminate()
            process.wait(PATIENCE)
            port.release()
