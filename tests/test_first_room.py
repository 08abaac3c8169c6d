"""Runs the commands of docs/first-room.md, as the page has them apart from the ports."""

import contextlib
import json
import os
import re
import subprocess

from harness.accounts import PASSWORD
from harness.cli import environment
from harness.member import Process
from harness.ports import Port
from harness.postgres import PrivateCluster
from harness.server import BINARY, ROOT
from harness.waiting import PATIENCE

OWN_TERMINAL = {"keyfold serve": "/setup?token=", "keyfold member listen": '"listening"'}


def test_the_how_to_leads_from_an_empty_server_to_a_working_room(tmp_path):
    page = (ROOT / "docs" / "first-room.md").read_text()
    env = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}")
    (tmp_path / "exports").touch()
    running, said = [], ""
    with contextlib.ExitStack() as stack:
        stack.callback(PrivateCluster(tmp_path / "data" / "postgres").kill)
        for number in (5683, 5690, 8080):
            port = Port()
            stack.callback(port.release)
            page = page.replace(f":{number}", f":{port.number}")
        for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL):
            if sign := next((sign for start, sign in OWN_TERMINAL.items() if block.startswith(start)), None):
                own = ["env", "-i", "-C", tmp_path, f"PATH={env['PATH']}", "bash", "-c", f"exec {block}"]
                process = Process(own, tmp_path / f"terminal{len(running)}.log")
                stack.callback(process.close)
                process.until(lambda process=process, sign=sign: sign in process.output, f"{sign} is printed")
                running.append(process)
                continue
            env["LINK"] = re.search(r"http\S+/setup\S+", running[0].output)[0]
            script = ["bash", "-euc", f". ./exports\n{block}\ndeclare -px > exports"]
            done = subprocess.run(
                script,
                cwd=tmp_path,
                env=env,
                input=PASSWORD,
                capture_output=True,
                text=True,
                timeout=PATIENCE,
            )
            assert done.returncode == 0, block + done.stderr
            said += done.stdout

        _, lamp = running
        assert lamp.payloads() == ["on"]
        lines = [json.loads(line) for line in said.splitlines() if line.startswith("{")]
        assert [line["payload"] for line in lines if line["event"] == "response"] == ["lit"]
        lamp.shows("status", epoch=max(line["epoch"] for line in lines) + 1)
        assert "Revoked switch." in said
        assert "member.joined" in said
