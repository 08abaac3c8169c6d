"""What a member does over time: round trips, leisure, expiry, and a multicast address that moves."""

import contextlib
import itertools
import socket
import sys
from pathlib import Path

import pytest
from aiocoap import Message

from harness.member import Members
from harness.namespace import in_namespace, ip
from harness.server import BINARY
from harness.waiting import QUIET, STEP, wait_until


@pytest.mark.parametrize(("flags", "round_trips"), [(["--same-key"], 2), ([], 3)])
def test_an_empty_proof_saves_one_of_three_round_trips(server, members, flags, round_trips):
    server.api.create_group("lights", sign_alg="ES256")
    lamp, manager, requests = members.enrolled("lamp", "lights"), (server.coap_host, server.port), set()
    with socket.socket(type=socket.SOCK_DGRAM) as relay:
        relay.bind(("127.0.0.1", 0))
        relay.settimeout(STEP)
        way_in = ["--manager-credential", server.api.edhoc_credential().hex()]
        uri = f"coap://127.0.0.1:{relay.getsockname()[1]}/ace-group/lights"
        joining = members.spawn([BINARY, "member", "join", "--state", lamp.state, *way_in, *flags, uri])
        device = None
        while joining.child.poll() is None:
            with contextlib.suppress(TimeoutError):
                datagram, source = relay.recvfrom(2048)
                device = device or source
                relay.sendto(datagram, manager if source == device else device)
                message = Message.decode(datagram)
                # A retransmission has the same Message ID.
                requests |= {message.mid} if message.code.is_request() else set()
    assert (joining.child.returncode, len(requests)) == (0, round_trips)


def test_an_expired_key_neither_sends_nor_delivers_until_the_manager_is_back(server, api, members):
    api.create_group("lights", key_lifetime=3)
    lamp, switch, uri = (
        members.joined("lamp", "lights"),
        members.joined("switch", "lights"),
        members.address(),
    )
    listener = lamp.listen("lights", uri)
    server.terminate()

    def is_dropped_as_expired():
        stranger.sendto(bytes([0x50, 0x01, 0, next(numbers) % 256]), ("127.0.0.1", int(uri.rsplit(":")[-1])))
        return any("expired" in line["reason"] for line in listener.lines("dropped"))

    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        numbers = itertools.count()
        listener.until(is_dropped_as_expired, "the lamp's key expires")
    assert "expired" in switch.fails("send", "--group", "lights", "--no-response", uri)

    server.start()
    api.call("PATCH", "/groups/lights", 200, json={"key_lifetime": 3600})
    listener.shows("status", epoch=api.rekey("lights"))
    assert [reply["payload"] for reply in switch.send("lights", uri, "on")] == ["lamp"]


def start(new_server, tmp_path, **group):
    """Nobody in the key hierarchy is served point to point while the test lasts."""
    ip("link set lo up", "link add near type veth peer name far", "address add 10.0.0.1/24 dev near")
    ip("link set near up", "link set far up")
    server = new_server(flags=["--multicast-interface", "near", "--multicast-grace", "600"])
    server.start()
    server.api.create_group("lights", **group)
    return Members(server, tmp_path)


@in_namespace
def test_leisure_holds_back_a_response_to_multicast_and_none_to_unicast(new_server, tmp_path):
    with start(new_server, tmp_path) as members:
        lamp, switch = members.joined("lamp", "lights"), members.joined("switch", "lights")
        listener = lamp.listen("lights", "coap://224.0.1.187", "--interface", "near", "--leisure", 86_400)
        flags = ["--group", "lights", "--interface", "near", "--payload", "all", "--wait", QUIET]
        assert switch.lines("send", *flags, "coap://224.0.1.187") == []
        listener.shows("request", payload="all")
        assert [reply["payload"] for reply in switch.send("lights", "coap://10.0.0.1", "one")] == ["lamp"]


@in_namespace
def test_a_member_follows_the_control_group_uri_to_a_new_address_and_to_none(new_server, tmp_path):
    first, second = "239.1.2.3", "239.1.2.4"

    def joined():
        listed = Path("/proc/net/igmp").read_text()
        numbers = {host: int.from_bytes(socket.inet_aton(host), sys.byteorder) for host in (first, second)}
        return [host for host, number in numbers.items() if f"{number:08X}" in listed]

    with start(new_server, tmp_path, control_group_uri=f"coap://{first}:5690/lights") as members:
        api, lamp = members.server.api, members.joined("lamp", "lights", "--key-hierarchy")
        listener = lamp.listen("lights", "coap://127.0.0.1:5700", "--interface", "near")
        wait_until(lambda: joined() == [first], "the lamp listens")
        for uri, addresses in [(f"coap://{second}:5690/lights", [second]), ("", [])]:
            api.call("PATCH", "/groups/lights", 200, json={"control_group_uri": uri})
            wait_until(lambda wanted=addresses: joined() == wanted, "the lamp moves")
            for _ in range(2):
                listener.shows("status", epoch=api.rekey("lights"))
