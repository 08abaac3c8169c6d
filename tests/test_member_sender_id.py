"""A member sends only under a Sender ID that answered its own join or renewal (invariant 2)."""

import shutil
import socket

import pytest
from aiocoap import Message, oscore

from harness.member import Member
from harness.waiting import PATIENCE, wait_until
from test_backup import keyfold, successor


def twins(members, group):
    """Two devices that were flashed with one key and credential."""
    first, second = members.enrolled("switch", group), Member(members, "twin")
    shutil.copytree(first.state, second.state)
    return first, second


def nonce_of_next_message(member):
    with socket.socket(type=socket.SOCK_DGRAM) as tap:
        tap.bind(("127.0.0.1", 0))
        tap.settimeout(PATIENCE)
        member.run("send", "--group", "lights", "--no-response", f"coap://127.0.0.1:{tap.getsockname()[1]}")
        header = oscore.verify_start(Message.decode(tap.recv(2048)))
    return tuple(header[field] for field in (oscore.COSE_KID_CONTEXT, oscore.COSE_KID, oscore.COSE_PIV))


def test_two_devices_with_one_key_never_share_a_sender_id(members, lights):
    first, second = twins(members, lights)
    joined = [device.join(lights)["sender_id"] for device in (first, second)]
    senders = [nonce_of_next_message(device)[1].hex() for device in (first, second)]
    assert len({*joined, *senders}) == 4


def test_a_listener_whose_sender_id_goes_stale_joins_again(api, members, lights):
    first, second = twins(members, lights)
    switch, uri = members.joined("other", lights), members.address()
    first.join(lights)
    listener = first.listen(lights, uri)
    listener.shows("status", epoch=api.rekey(lights))
    taken = [first.status()["sender_id"], second.join(lights)["sender_id"]]
    api.rekey(lights)
    listener.until(lambda: listener.lines("status")[-1]["sender_id"] not in taken, "it has a new ID")
    assert switch.send(lights, uri, "on")[0]["sender_id"] == api.members(lights)["switch"]["sender_id"]


@pytest.mark.parametrize("rekeying", ["observe", "control"])
def test_a_member_notices_that_a_restore_forgot_its_sender_id(
    server, new_server, members, lights, tmp_path, rekeying
):
    switch, lamp = members.joined("switch", lights), members.joined("lamp", lights, "--rekeying", rekeying)
    old, uri = lamp.status()["sender_id"], members.address()
    renewed = lamp.lines("renew", "--group", lights)[0]["sender_id"]
    listener = lamp.listen(lights, uri)
    listener.shows("status", epoch=server.api.rekey(lights))
    wait_until(
        lambda: server.database.sql("SELECT 1 FROM observations WHERE resource = 'active'"), "it observes"
    )
    # The backup holds the listener's channel, so that the key is pushed to it, and the ID before.
    change = "UPDATE members SET sender_id = %s WHERE sender_id = %s RETURNING 1"
    assert server.database.sql(change, bytes.fromhex(old), bytes.fromhex(renewed))
    keyfold(server, "backup", tmp_path / "backup")
    server.kill()
    restored = successor(server, new_server)
    keyfold(restored, "restore", tmp_path / "backup")
    restored.start()

    listener.until(lambda: listener.lines("status")[-1]["sender_id"] not in (old, renewed), "it joins again")
    held = restored.api.members(lights)["lamp"]["sender_id"]
    assert switch.send(lights, uri, "on")[0]["sender_id"] == held


@pytest.mark.parametrize("flags", [[], ["--new-credential"]])
def test_a_renewal_that_is_answered_with_a_key_is_repeated(server, api, members, flags):
    api.create_group("small", gp_enc_alg="AES-CCM-64-64-128")
    lamp, switch, uri = members.joined("lamp", "small"), members.joined("switch", "small"), members.address()
    listener = lamp.listen("small", uri)
    switch.send("small", uri, "before")
    epoch = api.epoch("small")
    server.restart()
    (renewed,) = switch.lines("renew", "--group", "small", *flags)
    assert (renewed["sender_id"], api.epoch("small")) == ("03", epoch + 1)
    listener.shows("status", epoch=epoch + 1)
    switch.send("small", uri, "after")
    assert listener.payloads() == ["before", "after"]
