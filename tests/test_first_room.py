"""Runs the commands of docs/first-room.md, as the page has them apart from the ports."""

import contextlib
import json

from harness.manual import followed, shell_blocks
from harness.ports import Port
from harness.server import ROOT

OWN_TERMINAL = {"keyfold member listen": '"listening"'}


def test_the_how_to_leads_from_an_empty_server_to_a_working_room(tmp_path):
    page = (ROOT / "docs" / "first-room.md").read_text()
    with contextlib.ExitStack() as stack:
        for number in (5683, 5690, 8080):
            port = Port()
            stack.callback(port.release)
            page = page.replace(f":{number}", f":{port.number}")
        running, said = stack.enter_context(followed(shell_blocks(page), tmp_path, OWN_TERMINAL))
        _, lamp = running
        assert lamp.payloads() == ["on"]
        lines = [json.loads(line) for line in said.splitlines() if line.startswith("{")]
        assert [line["payload"] for line in lines if line["event"] == "response"] == ["lit"]
        lamp.shows("status", epoch=max(line["epoch"] for line in lines) + 1)
        assert "Revoked switch." in said
        assert "member.joined" in said
