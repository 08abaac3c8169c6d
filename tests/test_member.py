"""`keyfold member` in a group, by unicast on loopback."""

import asyncio
import json
import socket
import stat

import pytest
from aiocoap import Message, oscore

from harness.member import Member
from harness.waiting import PATIENCE, wait_until


@pytest.fixture
def tap():
    """A socket that takes what a member sends, and sends what a member takes."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as tap:
        tap.bind(("127.0.0.1", 0))
        tap.settimeout(PATIENCE)
        yield tap


def capture(member, tap, payload="on"):
    uri = f"coap://127.0.0.1:{tap.getsockname()[1]}/light"
    member.run("send", "--group", "lights", "--payload", payload, "--no-response", uri)
    return tap.recv(2048)


def number(datagram):
    return int.from_bytes(oscore.verify_start(Message.decode(datagram))[oscore.COSE_PIV])


def address(uri):
    return ("127.0.0.1", int(uri.rsplit(":", 1)[1]))


@pytest.mark.anyio
@pytest.mark.parametrize("sign_alg", ["EdDSA", "ES256"])
async def test_aiocoap_and_the_member_read_each_other(api, members, fleet, tap, sign_alg):
    api.create_group("lights", sign_alg=sign_alg)
    switch = members.joined("switch", "lights")
    # This rekeys the group, so `send` has to catch up.
    stock = await fleet.device("lamp", "lights").join("lights")
    assert stock.unprotect(await asyncio.to_thread(capture, switch, tap)) == b"on"

    uri = members.address()
    listener = switch.listen("lights", uri)
    tap.sendto(stock.protect(b"to all"), address(uri))
    listener.shows("request", payload="to all", mode="group", code="PUT", path="/light")
    tap.sendto(
        stock.protect(b"to one", pairwise_to=bytes.fromhex(switch.status()["sender_id"])), address(uri)
    )
    listener.shows("request", payload="to one", mode="pairwise")


@pytest.mark.parametrize(
    ("settings", "request_mode", "response_mode"),
    [
        ({}, "pairwise", "pairwise"),
        ({"mode": "group"}, "group", "group"),
        ({"mode": "pairwise"}, "pairwise", "pairwise"),
        ({"mode": "pairwise", "sign_alg": "ES256"}, "pairwise", "pairwise"),
        ({"cred_fmt": "x509"}, "group", "pairwise"),
        ({"cred_fmt": "x509", "sign_alg": "ES256"}, "pairwise", "pairwise"),
    ],
)
def test_members_talk_in_every_kind_of_group(api, members, settings, request_mode, response_mode):
    api.create_group("lights", **settings)
    lamp, switch, uri = (
        members.joined("lamp", "lights"),
        members.joined("switch", "lights"),
        members.address(),
    )
    listener = lamp.listen("lights", uri)
    flags = ["--to", lamp.status()["sender_id"]] if request_mode == "pairwise" else []
    (response,) = switch.send("lights", f"{uri}/light", "on", *flags)
    assert (response["code"], response["payload"], response["mode"]) == ("2.04", "lamp", response_mode)
    listener.shows("request", payload="on", mode=request_mode)


def test_roles_are_enforced_and_a_monitor_only_reads(members, lights, tap):
    monitor = members.joined("monitor", lights, roles=["monitor"])
    lamp = members.joined("lamp", lights, roles=["responder"])
    switch, uri = members.joined("switch", lights, roles=["requester"]), members.address()
    assert monitor.status()["sender_id"] is None
    assert "sends nothing" in monitor.fails("send", "--group", lights, uri)
    assert "requester role" in lamp.fails("send", "--group", lights, uri)
    listener = monitor.listen(lights, uri)
    assert "0 of 1 expected" in switch.fails("send", "--group", lights, "--payload", "on", "--wait", 0.5, uri)
    listener.shows("request", payload="on")


def test_the_group_works_while_its_manager_is_down_and_follows_it_afterwards(server, members, lights):
    lamp, switch, uri = members.joined("lamp", lights), members.joined("switch", lights), members.address()
    listener = lamp.listen(lights, uri)
    listener.shows("status", epoch=server.api.epoch(lights), peers=1)
    server.kill()
    assert switch.send(lights, uri, "on")[0]["payload"] == "lamp"
    server.start()
    listener.shows("status", epoch=server.api.rekey(lights))
    assert switch.send(lights, uri, "off")[0]["epoch"] == server.api.epoch(lights)


@pytest.mark.parametrize("missed", [1, 6])
def test_a_member_that_missed_epochs_purges_those_who_left(api, members, lights, missed):
    members.joined("thief", lights)
    members.joined("switch", lights)
    lamp = members.joined("lamp", lights)
    assert lamp.status()["peers"] == 2
    api.evict(lights, "thief")
    epoch = [api.rekey(lights) for _ in range(missed)][-1]
    lamp.listen(lights, members.address()).shows("status", epoch=epoch, peers=1)


def test_an_evicted_member_fails_clearly_and_keeps_no_key(server, members, lights):
    switch = members.joined("switch", lights)
    server.api.evict(lights, "switch")
    assert "evicted" in switch.fails("send", "--group", lights, members.address())
    assert json.loads((switch.state / "group-lights.json").read_text()) == {
        "group": lights,
        "ended": "evicted",
    }
    server.api.grant(lights, "switch")
    assert switch.join(lights)["epoch"] == server.api.epoch(lights)


def test_a_member_that_leaves_is_gone_on_both_sides(api, members, lights):
    lamp = members.joined("lamp", lights)
    lamp.run("leave", "--group", lights)
    assert api.members(lights) == {}
    assert lamp.status()["ended"] == "left"


def test_a_member_stops_while_the_group_is_inactive(api, members, lights, tap):
    lamp, switch, uri = members.joined("lamp", lights), members.joined("switch", lights), members.address()
    listener, early = lamp.listen(lights, uri), capture(switch, tap)
    api.call("PATCH", f"/groups/{lights}", 200, json={"active": False})
    listener.shows("status", active=False)
    assert "inactive" in switch.fails("send", "--group", lights, uri)
    tap.sendto(early, address(uri))
    listener.shows("dropped", reason="the group is inactive")
    api.call("PATCH", f"/groups/{lights}", 200, json={"active": True})
    wait_until(lambda: listener.lines("status")[-1]["active"], "the lamp resumes")
    assert switch.send(lights, uri, "on")[0]["payload"] == "lamp"


def test_no_process_repeats_a_sequence_number(members, lights, tap):
    """Invariant 2."""
    switch = members.joined("switch", lights)
    numbers = [number(capture(switch, tap)) for _ in range(3)]
    assert numbers == sorted(set(numbers))


def test_after_a_crash_a_replay_is_challenged_and_a_live_sender_is_served(members, lights, tap):
    lamp, switch, uri = members.joined("lamp", lights), members.joined("switch", lights), members.address()
    listener, recorded = lamp.listen(lights, uri), capture(switch, tap, "recorded")
    tap.sendto(recorded, address(uri))
    listener.shows("request", payload="recorded")
    listener.close()

    listener = lamp.listen(lights, uri)
    tap.sendto(recorded, address(uri))
    assert number(tap.recv(2048)) >= 0, "the challenge has a Partial IV of its own"
    assert switch.send(lights, uri, "live")[0]["code"] == "2.04"
    assert listener.payloads() == ["live"]


def test_a_member_that_joins_again_without_its_state_takes_no_replay(members, lights, tap):
    switch, lamp, uri = members.joined("switch", lights), members.joined("lamp", lights), members.address()
    recorded = capture(switch, tap, "recorded")
    (lamp.state / "group-lights.json").unlink()
    lamp.join(lights)
    listener = lamp.listen(lights, uri)
    tap.sendto(recorded, address(uri))
    assert number(tap.recv(2048)) >= 0, "the challenge has a Partial IV of its own"
    assert switch.send(lights, uri, "live")[0]["code"] == "2.04"
    assert listener.payloads() == ["live"]


def test_a_sender_id_is_renewed_before_its_numbers_run_out(api, members, lights, tap):
    switch = members.joined("switch", lights)
    before, path = switch.status()["sender_id"], switch.state / "group-lights.json"
    record = json.loads(path.read_text())
    record["member"]["leased"] = 2**40 - 1000
    path.write_text(json.dumps(record))
    assert number(capture(switch, tap)) == 0
    assert before != switch.status()["sender_id"] == api.members(lights)["switch"]["sender_id"]


@pytest.mark.parametrize("flags", [[], ["--new-credential"]])
def test_peers_follow_a_new_sender_id_and_credential(members, lights, flags):
    lamp, switch, uri = members.joined("lamp", lights), members.joined("switch", lights), members.address()
    listener = lamp.listen(lights, uri)
    switch.send(lights, uri, "before")
    (renewed,) = switch.lines("renew", "--group", lights, *flags)
    switch.send(lights, uri, "after")
    first, second = listener.lines("request")
    assert first["sender_id"] != second["sender_id"] == renewed["sender_id"]


def test_state_is_private_and_has_one_user(members, lights):
    lamp = members.joined("lamp", lights)
    assert stat.S_IMODE(lamp.state.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in lamp.state.iterdir()} == {0o600}
    lamp.listen(lights, members.address())
    assert "in use by another process" in lamp.fails("send", "--group", lights, members.address())
    assert lamp.status()["group"] == lights


def test_mistakes_are_named(api, members, lights):
    uri, credential = members.uri(lights), api.edhoc_credential().hex()
    stranger = Member(members, "stranger")
    assert "member init" in stranger.fails("join", "--manager-credential", credential, uri)
    own = stranger.run("init")
    assert stranger.run("init") == own
    assert "handshake" in stranger.fails("join", "--manager-credential", credential, uri)
    assert "not hex" in stranger.fails("join", "--manager-credential", "xyz", uri)
    assert "/ace-group/NAME" in stranger.fails("join", "--manager-credential", credential, members.address())

    lamp = members.enrolled("lamp", lights, ["responder"])
    assert "handshake" in lamp.fails("join", "--manager-credential", own, uri)
    assert "granted only responder" in lamp.fails("join", "--manager-credential", credential, uri)
    assert "has not joined" in lamp.fails("send", "--group", lights, members.address())
    lamp.join(lights, "--roles", "responder")
    (lamp.state / "group-lights.json").write_text('{"group": "li')
    assert "group-lights.json is damaged" in lamp.fails("send", "--group", lights, members.address())
    assert lamp.join(lights, "--roles", "responder")["epoch"] == api.epoch(lights)
