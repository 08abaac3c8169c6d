"""The operator's commands, as child processes."""

import json
import os
import pty
import subprocess
from collections.abc import Mapping
from typing import Any

from .server import BINARY, Server
from .waiting import PATIENCE


def environment(**variables: str) -> dict[str, str]:
    """Without the settings of whoever runs the tests."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("KEYFOLD_", "PG"))} | variables


class Cli:
    """`line` is split at spaces, and each of `more` is one further argument."""

    def __init__(self, server: Server) -> None:
        self.env = environment(KEYFOLD_URL=f"http://{server.http}", KEYFOLD_TOKEN=server.token)

    def command(self, line: str, *more: object) -> list[str]:
        return [str(part) for part in (BINARY, *line.split(), *more)]

    def run(
        self, line: str, *more: object, status: int = 0, stdin: str = "", env: Mapping[str, str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        done = subprocess.run(
            self.command(line, *more),
            input=stdin,
            env={**self.env, **(env or {})},
            capture_output=True,
            text=True,
            timeout=2 * PATIENCE,
        )
        assert done.returncode == status, f"{line}: {done.returncode}\n{done.stdout}{done.stderr}"
        return done

    def __call__(self, line: str, *more: object, **options: Any) -> str:
        """Standard output."""
        return self.run(line, *more, **options).stdout

    def json(self, line: str, *more: object, **options: Any) -> Any:
        return json.loads(self(line, *more, "--json", **options))

    def fails(self, status: int, line: str, *more: object, **options: Any) -> str:
        """Standard error."""
        return self.run(line, *more, status=status, **options).stderr

    def on_terminal(self, line: str, typed: str = "") -> tuple[int, str]:
        """The exit status, and all that the terminal showed."""
        ours, theirs = pty.openpty()
        os.write(ours, typed.encode())
        child = subprocess.Popen(self.command(line), stdin=theirs, stdout=theirs, stderr=theirs, env=self.env)
        try:
            status = child.wait(PATIENCE)
            os.set_blocking(ours, False)
            return status, os.read(ours, 1 << 16).decode()
        finally:
            child.kill()
            os.close(ours)
            os.close(theirs)
