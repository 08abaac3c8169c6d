"""Runs the shell blocks of a page of the manual, as its reader would."""

import contextlib
import os
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from harness.accounts import PASSWORD
from harness.cli import environment
from harness.member import Process
from harness.postgres import PrivateCluster
from harness.server import BINARY
from harness.waiting import PATIENCE


def shell_blocks(page: str) -> list[str]:
    return re.findall(r"```sh\n(.*?)```", page, re.DOTALL)


@contextlib.contextmanager
def followed(blocks: list[str], folder: Path, signs: dict[str, str]) -> Iterator[tuple[list[Process], str]]:
    """Gives what runs in a terminal of its own, the server first, and what the other blocks printed.

    `signs` maps the start of each other block that keeps running to what it prints once it is ready.
    """
    signs = {"keyfold serve": "/setup?token=", **signs}
    env = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}")
    (folder / "exports").touch()
    running: list[Process] = []
    said = ""
    with contextlib.ExitStack() as stack:

        def open_terminal(block: str, sign: str) -> None:
            own = ["env", "-i", "-C", str(folder), f"PATH={env['PATH']}", "bash", "-c", f"exec {block}"]
            process = Process(own, folder / f"terminal{len(running)}.log")
            stack.callback(process.close)
            process.until(lambda: sign in process.output, f"{sign} is printed")
            running.append(process)

        stack.callback(PrivateCluster(folder / "data" / "postgres").kill)
        for block in blocks:
            if sign := next((sign for start, sign in signs.items() if block.startswith(start)), None):
                open_terminal(block, sign)
                continue
            env["LINK"] = re.findall(r"http\S+/setup\S+", running[0].output)[0]
            script = ["bash", "-euc", f". ./exports\n{block}\ndeclare -px > exports"]
            done = subprocess.run(
                script, cwd=folder, env=env, input=PASSWORD, capture_output=True, text=True, timeout=PATIENCE
            )
            assert done.returncode == 0, block + done.stderr
            said += done.stdout
        yield running, said
