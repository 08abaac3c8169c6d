"""The lamp in C on Linux, under Valgrind, with the real server. `make lamp` builds it."""

import contextlib
import signal
import subprocess

import pytest

from harness.manual import followed, shell_blocks
from harness.member import Process
from harness.namespace import in_namespace, ip
from harness.ports import Port
from harness.qemu import FIRMWARE
from harness.room import Room, live_a_lamps_life, obeys
from harness.server import ROOT
from harness.waiting import FLEET_PATIENCE, PATIENCE

LAMP = FIRMWARE / "lamp"
VALGRIND = ["valgrind", "-q", "--error-exitcode=99", "--leak-check=full", "--errors-for-leak-kinds=all"]


class LinuxLamp:
    def __init__(self, server, directory, stack, prefix=()):
        self.state = directory / "lamp"
        printed = subprocess.run([*prefix, LAMP, self.state], capture_output=True, text=True, check=True)
        self.credential = bytes.fromhex(printed.stdout)
        port = Port()
        stack.callback(port.release)
        self.address = ("127.0.0.1", port.number)
        self.arguments = [
            self.state,
            server.coap,
            server.api.edhoc_credential().hex(),
            f"127.0.0.1:{port.number}",
        ]
        self._prefix, self._stack, self._log = prefix, stack, directory / "lamp.log"

    @property
    def lines(self):
        return self.process.output.split("\n")[:-1]

    def start(self):
        self.process = Process([*self._prefix, LAMP, *self.arguments], self._log)
        self._stack.callback(self.process.close)

    def end(self):
        self.process.child.send_signal(signal.SIGTERM)
        assert self.process.child.wait(FLEET_PATIENCE) == 0, self.process.output


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.mark.anyio
async def test_a_lamps_life_is_clean_under_valgrind(api, server, fleet, stack, tmp_path):
    lamp = LinuxLamp(server, tmp_path, stack, VALGRIND)
    hall = Room(api, fleet, stack, "hall", sign_alg="EdDSA")
    await live_a_lamps_life(api, lamp, Room(api, fleet, stack, "kitchen"), hall)
    lamp.end()

    # It goes on from its flash, and asks each sender for proof that it is not a recording.
    sender_id = hall.lamp_id()
    lamp.start()
    await hall.has_key(lamp)
    await obeys(lamp, hall.switches[0], "on")
    assert (hall.switches[0].challenges, hall.lamp_id()) == (1, sender_id)
    lamp.end()


def test_mistakes_on_the_command_line_are_named(server, stack, tmp_path):
    lamp = LinuxLamp(server, tmp_path, stack)
    state, manager, credential, listen = lamp.arguments

    def refusal(*arguments):
        done = subprocess.run([LAMP, *arguments], capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode in (1, 2)
        return done.stderr

    assert "usage: lamp" in refusal(state, manager)
    assert "not an IPv4 address with a port" in refusal(state, "127.0.0.1", credential, listen)
    assert "give the hex" in refusal(state, manager, "xyz", listen)
    assert "bad credential" in refusal(state, manager, "a0", listen)
    lamp.start()
    lamp.process.until(lambda: "setback no secure channel" in lamp.lines, "it says that it is not enrolled")
    assert "another lamp" in refusal(*lamp.arguments)


@in_namespace
def test_the_manual_leads_the_lamp_into_a_room(tmp_path):
    """Runs the commands of docs/c-lamp.md after those of docs/first-room.md that it refers to."""
    ip("link set lo up")
    first, page = ((ROOT / "docs" / name).read_text() for name in ("first-room.md", "c-lamp.md"))
    blocks = shell_blocks(first[: first.index("## Create the room")] + page)
    assert blocks.pop(3) == "make lamp\n"
    (tmp_path / "target").mkdir()
    (tmp_path / "target" / "firmware").symlink_to(FIRMWARE)
    signs = {"target/firmware/lamp lamp-state 1": "member kitchen"}
    with followed(blocks, tmp_path, signs) as (running, said):
        _, lamp = running
        lamp.until(lambda: "member hall" in lamp.output, "it has moved")
        assert "light on\n" in lamp.output
        assert "ended kitchen\n" in lamp.output
        assert '"2.04"' in said
