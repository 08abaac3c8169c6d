"""`keyfold verify`, with messages that aiocoap made."""

import contextlib
import gzip
import json
import random
import socket
import subprocess

import pytest

from harness import captures
from harness.captures import ETHERNET, LINUX_SLL, LINUX_SLL2, LOOP, NULL, RAW, frame, packet, pcap, pcapng
from harness.member import Members
from harness.namespace import in_namespace, ip
from harness.server import BINARY
from harness.signing import acquaint, altered, join, replace_credential, request, response
from harness.waiting import PATIENCE
from harness.wire import Key

SWITCH, LAMP, GROUP = ("10.0.0.2", 40_000), ("10.0.0.3", 5683), ("224.0.1.187", 5683)
SWITCH6, GROUP6 = ("fe80::2", 40_000), ("ff02::fd", 5683)
FAILED, INCONCLUSIVE = 8, 10


class Gateway:
    """A verifier of the group "lights"."""

    def __init__(self, members):
        self.state = members.enrolled("gateway", "lights", ["verifier"]).state
        credential = members.server.api.edhoc_credential().hex()
        self.manager = ["--manager", f"coap://{members.server.coap}", "--manager-credential", credential]
        self.command = [BINARY, "verify", "--state", self.state]

    def run(self, capture, *flags):
        """The first run names the manager. Later ones rely on its being remembered."""
        command = [str(part) for part in (*self.command, *self.manager, *flags, "-")]
        done = subprocess.run(command, input=capture, capture_output=True, timeout=PATIENCE)
        self.status, self.errors = done.returncode, done.stderr.decode()
        assert "panicked" not in self.errors
        self.manager = self.manager if self.status == 1 else []
        return done.stdout.decode()

    def read(self, capture, *flags):
        lines = [json.loads(line) for line in self.run(capture, "--json", *flags).splitlines()]
        assert lines, self.errors
        self.messages = [line for line in lines if line["event"] == "message"]
        self.warnings = " ".join(line["detail"] for line in lines if line["event"] == "warning")
        self.summary = lines[-1]
        return [message["reason"] for message in self.messages]

    def check(self, *requests):
        return self.read(pcap(RAW, [packet(SWITCH, GROUP, datagram) for datagram in requests]))


@pytest.fixture
def gateway(members, lights):
    return Gateway(members)


def test_every_link_type_is_read_in_both_formats_and_ip_versions(gateway, fleet, lights):
    (switch,) = join(fleet, lights, "switch")
    links = [(ETHERNET, []), (ETHERNET, [7]), (ETHERNET, [7, 8])]
    links += [(link, []) for link in (RAW, LINUX_SLL, LINUX_SLL2, NULL, LOOP)]
    cases = [(link, vlans, ends) for link, vlans in links for ends in [(SWITCH, GROUP), (SWITCH6, GROUP6)]]
    frames = [
        (link, frame(link, packet(*ends, request(switch, number)), vlans))
        for number, (link, vlans, ends) in enumerate(cases)
    ]
    assert gateway.read(pcapng(frames)) == [None] * len(frames)
    assert gateway.status == 0
    expected = {"frame": 2, "time": "2026-01-01T00:00:01.250Z", "from": "[fe80::2]:40000", "valid": True}
    expected |= {"group": lights, "epoch": 1, "sender_id": switch.sender_id.hex(), "sequence_number": 1}
    assert expected.items() <= gateway.messages[1].items()
    for order in "<>":
        assert gateway.read(pcap(ETHERNET, [data for _, data in frames[:2]], order=order)) == [None] * 2
        assert expected.items() <= gateway.messages[1].items()


def test_a_duplicate_an_old_epoch_and_a_wrong_key_are_different_findings(gateway, api, fleet, lights):
    device = fleet.raw_device("lamp", lights)
    lamp = device.join(lights)
    (switch,) = join(fleet, lights, "switch")
    acquaint(device, lamp)
    old, stolen = request(lamp, 1), request(switch, 1)
    assert gateway.check(altered(old), old, stolen) == ["bad_signature", None, None]
    assert gateway.status == FAILED
    api.evict(lights, "switch")
    acquaint(device, lamp)
    new = request(lamp, 1)
    replayed = new[:2] + b"id" + new[4:]
    assert gateway.check(old, new, new, replayed) == ["old_epoch", None, "duplicate", "duplicate"]
    assert gateway.status == INCONCLUSIVE
    assert all(message["signature_holds"] for message in gateway.messages)
    assert len({message["detail"] for message in gateway.messages}) == 4
    assert (gateway.check(stolen), gateway.status) == (["removed_sender"], FAILED)

    path = gateway.state / "verifier-lights.json"
    stored = json.loads(path.read_text())
    stored["epochs"][0]["ended"] -= 8 * 86_400
    path.write_text(json.dumps(stored))
    assert gateway.check(old, new) == ["unknown_gid", None]
    assert stored["epochs"][0]["data"] not in path.read_text(), "invariant 7"


def test_it_learns_of_new_senders_and_credentials_within_an_epoch(api, members, fleet):
    api.create_group("lights", rekey_on_join=False, sign_alg="ES256")
    gateway, device = Gateway(members), fleet.raw_device("switch", "lights")
    switch = device.join("lights")
    before = request(switch, 1)
    assert gateway.check(before) == [None]
    replace_credential(device, switch)
    (lamp,) = join(fleet, "lights", "lamp", roles=["responder"])
    messages = [request(switch, 2), before, request(lamp, 1)]
    lamp.material[Key.SENDER_ID] = b"\x77"
    assert gateway.check(*messages, request(lamp, 1)) == [None, None, "role_violation", "unknown_sender"]


def test_responses_are_matched_to_their_requests(gateway, fleet, lights):
    lamp, other, switch = join(fleet, lights, "lamp", "other", "switch")
    first, second = request(switch, 1, b"a"), request(switch, 2, b"b")
    asked = [first, second, altered(request(switch, 3, b"a"))]
    answers = [
        response(lamp, first),
        response(other, first),
        response(lamp, second, own_nonce=True),
        response(lamp, first),
        response(other, second, pairwise=True),
        response(lamp, request(switch, 4, b"c")),
    ]
    packets = [packet(SWITCH, GROUP, one) for one in asked] + [packet(LAMP, SWITCH, one) for one in answers]
    assert gateway.read(pcap(RAW, packets))[2:] == [
        "bad_signature",
        *[None] * 3,
        "duplicate",
        "pairwise_mode",
        "missing_request",
    ]
    assert gateway.read(pcap(RAW, [packets[1], packets[-2]])) == [None, "pairwise_mode"]
    assert gateway.status == 0


def test_other_traffic_is_counted_and_a_table_has_a_row_for_each_message(gateway, fleet, lights):
    (switch,) = join(fleet, lights, "switch")
    good = request(switch, 1)
    others = [packet(SWITCH, LAMP, data) for data in (b"", b"\x00dns", bytes([0x50, 0x01, 0, 0]))]
    others += [packet(SWITCH, LAMP, good, captures.TCP), b"\x45"]
    heading, row = gateway.run(pcap(RAW, [*others, packet(SWITCH, GROUP, good)])).splitlines()
    cells = dict(zip(heading.split(), row.split(), strict=False))
    assert {"FRAME": "6", "GROUP": lights, "SENDER": "01", "VERDICT": "valid"}.items() <= cells.items()
    assert "group messages: 1, valid: 1; other traffic: 5" in gateway.errors
    assert gateway.status == 0
    assert (gateway.read(pcap(RAW, others)), gateway.status) == ([], INCONCLUSIVE)


def test_a_damaged_capture_is_checked_as_far_as_it_goes(gateway, fleet, lights):
    (switch,) = join(fleet, lights, "switch")
    packets = [packet(SWITCH, GROUP, request(switch, number)) for number in range(2)]
    whole = pcapng([(RAW, one) for one in packets])
    for capture, verdicts, warning in [
        (pcap(RAW, packets)[:-9], [None], "stops at frame 2: it ends in the middle"),
        (whole[:-9], [None], "stops at frame 2: it ends in the middle"),
        (whole[:-4] + bytes(4), [None], "stops at frame 2: it is damaged"),
        (pcap(RAW, packets, snap=60), [], "cut short: 2"),
        (pcapng([(captures.IEEE802_15_4, b"radio"), (RAW, packets[0])]), [None], "link type"),
    ]:
        assert (gateway.read(capture), gateway.status) == (verdicts, INCONCLUSIVE)
        assert warning in gateway.warnings
    for capture, cause in [(b"", "empty"), (b"text " * 9, "neither pcap"), (gzip.compress(whole), "unpack")]:
        assert (gateway.run(capture), gateway.status) == ("", 1)
        assert cause in gateway.errors


def test_no_frame_crashes_it_or_passes_for_another_message(gateway, fleet, lights):
    (switch,) = join(fleet, lights, "switch")
    rng, frames, forged = random.Random(8), [], altered(request(switch, 1))
    for _ in range(1000):
        ends = rng.choice([(SWITCH, GROUP), (SWITCH6, GROUP6)])
        data = bytearray(frame(ETHERNET, packet(*ends, forged)))
        for _ in range(3):
            data[rng.randrange(12, 80)] = rng.randrange(256)
        frames.append(bytes(data[: rng.choice([len(data), rng.randrange(len(data))])]))
    reasons = gateway.read(pcap(ETHERNET, frames))
    assert "bad_signature" in reasons
    assert not any(message["signature_holds"] for message in gateway.messages)


def test_strange_gids_cause_few_look_ups_and_spoil_no_known_group(gateway, fleet, lights):
    (switch,) = join(fleet, lights, "switch")
    good, strange = [request(switch, number) for number in range(2)], []
    for number in range(300):
        switch.material[Key.CONTEXT_ID] = b"gid" + number.to_bytes(2)
        strange.append(request(switch, 1))
    assert gateway.check(good[0], *strange, good[1]) == [None, *["unknown_gid"] * 300, None]
    assert sum("too many look-ups" in message["detail"] for message in gateway.messages) > 200


def test_it_holds_nothing_that_decrypts_and_erases_its_keys_with_its_grant(gateway, api, fleet, lights):
    """Invariants 6 and 7."""
    (switch,) = join(fleet, lights, "switch")
    key = switch.context().signature_encryption_key.hex()

    def stored():
        return "".join(path.read_text() for path in gateway.state.glob("*.json"))

    assert gateway.check(request(switch, 1)) == [None]
    assert key in stored()
    assert switch.master_secret.hex() not in stored()
    assert list(api.members(lights)) == ["switch"]
    api.call("DELETE", f"/groups/{lights}/grants/gateway", 204)
    assert gateway.check(request(switch, 1)) == ["unknown_gid"]
    assert "'lights'" in gateway.messages[0]["detail"].replace('"', "'")
    assert key not in stored()
    gateway.run(pcap(RAW, []), "--group", lights)
    assert gateway.status == 1
    assert 'cannot verify for "lights"' in gateway.errors


def test_it_works_from_its_state_while_the_manager_is_down_and_says_so(server, gateway, fleet, lights):
    (switch,) = join(fleet, lights, "switch")
    assert gateway.read(pcap(RAW, []), "--group", lights) == []
    server.terminate()
    assert (gateway.check(request(switch, 1)), gateway.status) == ([None], INCONCLUSIVE)
    assert "cannot reach the manager" in gateway.warnings


def cable(new_server, tmp_path):
    ip("link set lo up", "link add near type veth peer name far", "link set near up", "link set far up")
    ip("address add 10.0.0.1/24 dev near", "address add fd00::1/64 dev near nodad")
    ip("route add 224.0.0.0/4 dev near")
    server = new_server()
    server.start()
    server.api.create_group("lights")
    return Members(server, tmp_path)


@in_namespace
def test_it_listens_to_multicast_through_a_rekey_and_an_eviction(new_server, new_fleet, tmp_path):
    with (
        cable(new_server, tmp_path) as members,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as v4,
        socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as v6,
    ):
        api, fleet, gateway = members.server.api, new_fleet(members.server), Gateway(members)
        addresses = ["--listen", f"coap://{GROUP[0]}", "--listen", f"coap://[{GROUP6[0]}]"]
        flags = ["--json", "--refresh", 1, "--interface", "near", *addresses]
        process = members.spawn([*gateway.command, *gateway.manager, *flags])
        process.shows("listening")
        (switch,) = join(fleet, "lights", "switch")
        v4.sendto(request(switch, 1), GROUP)
        process.shows("message", sequence_number=1, valid=True, epoch=1)

        (lamp,) = join(fleet, "lights", "lamp")
        v6.sendto(request(lamp, 2), (*GROUP6, 0, socket.if_nametoindex("near")))
        process.shows("message", sequence_number=2, valid=True, epoch=2)
        api.evict("lights", "lamp")
        process.shows("epoch", epoch=3)
        v4.sendto(request(lamp, 3), GROUP)
        process.shows("message", sequence_number=3, reason="removed_sender")
        process.child.terminate()
        assert process.child.wait(PATIENCE) == FAILED
        assert process.lines()[-1]["verdicts"] == {"valid": 2, "removed_sender": 1}


@in_namespace
def test_it_reads_what_the_kernel_sent_for_a_member_in_fragments(new_server, tmp_path):
    every_protocol = 3
    with cable(new_server, tmp_path) as members, socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        gateway, switch = Gateway(members), members.joined("switch", "lights")
        wire.bind(("far", every_protocol))
        for uri in (f"coap://{GROUP[0]}", "coap://[ff05::fd]"):
            flags = ["--payload", "x" * 4000, "--interface", "near", "--no-response"]
            switch.run("send", "--group", "lights", *flags, uri)
        wire.setblocking(False)
        frames = []
        with contextlib.suppress(BlockingIOError):
            while True:
                frames.append(wire.recv(2048))
        assert sum(len(one) > 1000 for one in frames) == 6
        path = tmp_path / "floor.pcap"
        path.write_bytes(pcap(ETHERNET, frames))
        command = [*gateway.command, *gateway.manager, "--json", path]
        lines = subprocess.check_output(command, timeout=PATIENCE).splitlines()
        assert json.loads(lines[-1])["verdicts"] == {"valid": 2}
