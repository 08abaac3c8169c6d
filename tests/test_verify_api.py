"""POST /api/v1/verify, with messages that aiocoap made."""

import copy
import random
from contextlib import closing

import pytest
from aiocoap import POST

from harness.accounts import add_token, caller
from harness.hierarchy import Follower, Listener
from harness.joining import JoinRequest
from harness.namespace import in_namespace, ip
from harness.signing import acquaint, altered, join, replace_credential, request, response
from harness.waiting import wait_until
from harness.wire import Key

KEPT_EPOCHS = 64


def verify(api, message, asked=None):
    body = {"message": message.hex()} | ({"request": asked.hex()} if asked else {})
    return api.call("POST", "/verify", 200, json=body)


def gist(api, message, asked=None):
    """The reason, and the device whose signature holds."""
    found = verify(api, message, asked)
    assert found["valid"] == (found["reason"] is None)
    assert found["signature_holds"] == (found["device"] is not None)
    return found["reason"], found["device"]


def kept(server):
    return [epoch for (epoch,) in server.database.sql("SELECT epoch FROM signature_keys ORDER BY epoch")]


@pytest.mark.parametrize("settings", [{}, {"sign_alg": "ES256"}])
def test_a_message_is_traced_to_its_device_and_taken_apart(api, fleet, settings):
    api.create_group("lights", **settings)
    _, switch = join(fleet, "lights", "lamp", "switch")
    message = request(switch, 300, token=b"\xab")
    found = api.call("POST", "/verify", 200, json={"message": message.hex().upper()})
    expected = {"valid": True, "reason": None, "group": "lights", "epoch": 2, "device": "switch"}
    assert expected.items() <= found.items()
    fields = {"type": "NON", "code": "0.02", "token": "ab", "mode": "group", "sequence_number": 300}
    fields |= {"gid": switch.gid.hex(), "sender_id": switch.sender_id.hex()}
    assert fields.items() <= found["message"].items()
    assert [option["name"] for option in found["message"]["options"]] == ["OSCORE"]


def test_a_forgery_names_the_device_only_as_a_claim(api, fleet, lights):
    lamp, switch = join(fleet, lights, "lamp", "switch")
    impostor = copy.copy(switch)
    impostor.key = lamp.key
    for message in (altered(request(switch, 1)), request(impostor, 1), request(switch, 1)[:-40]):
        assert gist(api, message) == ("bad_signature", None)
        assert verify(api, message)["claimed_device"] == "switch"
    lamp.material[Key.SENDER_ID] = b"\x77"
    assert gist(api, request(lamp, 1)) == ("unknown_sender", None)
    lamp.material[Key.SENDER_ID] = b"\x00"
    assert gist(api, request(lamp, 1)) == ("bad_signature", None), "only the manager signs as 00"
    switch.material[Key.CONTEXT_ID] = b"nowhere"
    assert gist(api, request(switch, 1)) == ("unknown_gid", None)


def test_what_has_no_signature_is_told_apart(api, fleet, lights):
    lamp, switch = join(fleet, lights, "lamp", "switch")
    found = verify(api, switch.protect(b"on", pairwise_to=lamp.sender_id))
    assert (found["reason"], found["group"], found["device"]) == ("pairwise_mode", lights, None)
    plain_oscore = bytes.fromhex("44025d1f00003974396c6f63616c686f7374620914ff612f1092f1776f1c1668b3825e")
    for message in (b"", b"junk", bytes([0x50, 0x01, 0, 0]), plain_oscore):
        assert gist(api, message) == ("not_group_oscore", None)


def test_any_bytes_get_an_answer_and_other_input_is_refused(api, fleet, lights):
    (lamp,) = join(fleet, lights, "lamp")
    good, rng = request(lamp, 1), random.Random(5)
    for position in range(6, 24):
        for message in (good[:position], good[:position] + rng.randbytes(3) + good[position + 3 :]):
            assert not verify(api, message)["valid"]
    for body, cause in [
        ({"message": "zz"}, "message is not hex"),
        ({"message": "00", "request": "0"}, "request is not hex"),
        ({}, "message"),
    ]:
        assert cause in api.call("POST", "/verify", 422, json=body)["detail"]
    api.call("POST", "/verify", 413, json={"message": "00" * 65_528})


def test_an_authentic_message_keeps_its_signer_after_a_rekey_and_an_eviction(server, api, fleet, lights):
    lamp, switch = join(fleet, lights, "lamp", "switch")
    api.rekey(lights)
    server.restart()
    assert gist(api, request(switch, 1)) == ("old_epoch", "switch")
    assert gist(api, altered(request(switch, 1))) == ("bad_signature", None)
    api.delete_device("switch")
    found = verify(api, request(switch, 1))
    assert (found["reason"], found["device"]) == ("removed_sender", "switch")
    assert (found["epoch"], found["current_epoch"]) == (2, 4)
    assert gist(api, request(lamp, 1)) == ("old_epoch", "lamp")


def test_a_sender_is_judged_by_the_roles_of_its_sender_id(api, fleet, lights):
    device = fleet.raw_device("sensor", lights)
    (listening,) = join(fleet, lights, "lamp", roles=["responder"])
    assert gist(api, request(listening, 1)) == ("role_violation", "lamp")
    both = device.join(lights)
    application = JoinRequest(lights, device.challenge(lights), ["responder"])
    narrowed = application.accept(device.submit(application))
    assert gist(api, request(both, 1)) == (None, "sensor")
    assert gist(api, request(narrowed, 1)) == ("role_violation", "sensor")


def test_a_replaced_credential_or_sender_id_serves_until_its_epoch_ends(api, fleet, lights):
    device = fleet.raw_device("lamp", lights)
    lamp = device.join(lights)
    before, old_key = request(lamp, 1), lamp.key
    replace_credential(device, lamp)
    assert device.request(POST, "/ace-group/lights/nodes/lamp").code.is_successful()
    after = request(lamp, 2)
    assert gist(api, before) == gist(api, after) == (None, "lamp")
    assert verify(api, before)["fingerprint"] != verify(api, after)["fingerprint"]
    api.rekey(lights)
    assert gist(api, before) == gist(api, after) == ("old_epoch", "lamp")
    acquaint(device, lamp)
    assert gist(api, request(lamp, 3)) == ("removed_sender", "lamp")
    lamp.key = old_key
    assert gist(api, request(lamp, 3)) == ("removed_sender", "lamp")


def test_a_response_is_checked_with_its_request(api, fleet, lights):
    lamp, switch = join(fleet, lights, "lamp", "switch")
    asked = request(switch, 1)
    for own_nonce in (False, True):
        answer = response(lamp, asked, own_nonce=own_nonce)
        assert gist(api, answer, asked) == (None, "lamp")
        assert gist(api, answer, request(switch, 2)) == ("bad_signature", None)
        assert gist(api, answer) == gist(api, answer, b"junk") == ("missing_request", None)
    assert gist(api, response(lamp, asked, pairwise=True), asked) == ("pairwise_mode", None)


def test_a_group_beyond_the_callers_scope_is_as_unknown_as_any(server, api, fleet, lights):
    (lamp,) = join(fleet, lights, "lamp")
    body = {"message": request(lamp, 1).hex()}
    inside, outside = (
        caller(server, add_token(server, group, "auditor", groups=[group])).post("/verify", json=body)
        for group in (lights, "blinds")
    )
    assert inside.json()["device"] == "lamp"
    assert outside.json()["reason"] == "unknown_gid"
    assert "lamp" not in outside.text
    assert lights not in outside.text


def test_only_sealed_signature_keys_of_recent_epochs_are_kept(server, api, fleet, lights):
    """Invariant 7."""
    (lamp,) = join(fleet, lights, "lamp")
    for _ in range(KEPT_EPOCHS):
        api.rekey(lights)
    assert kept(server) == list(range(1, KEPT_EPOCHS + 1))
    assert gist(api, request(lamp, 1)) == ("old_epoch", "lamp")
    dump = server.database.dump()
    assert lamp.context().signature_encryption_key.hex() not in dump
    assert lamp.master_secret.hex() not in dump

    api.rekey(lights)
    found = verify(api, request(lamp, 1))
    assert (found["reason"], found["device"], found["epoch"]) == ("old_epoch", None, 1)
    assert "too old" in found["detail"]

    server.database.sql("UPDATE signature_keys SET ended_at = now() - interval '8 days' WHERE epoch < 60")
    server.restart()
    wait_until(lambda: kept(server) == list(range(60, KEPT_EPOCHS + 2)), "old keys are erased")
    api.call("DELETE", f"/groups/{lights}", 204)
    assert kept(server) == []
    assert "deleted" in verify(api, request(lamp, 1))["detail"]


@in_namespace
def test_an_announcement_is_the_managers_own(new_server, new_fleet):
    ip("link set lo up", "link add out type veth peer name in", "address add 10.0.0.1/24 dev out")
    ip("link set out up", "link set in up")
    server = new_server(flags=["--multicast-interface", "out"])
    server.start()
    server.api.create_group("lights", control_group_uri="coap://239.1.2.3:5690/ace-group/lights")
    Follower(new_fleet(server).raw_device("lamp", "lights"), "lights")
    with closing(Listener("239.1.2.3", 5690, "out")) as listener:
        server.api.rekey("lights")
        found = verify(server.api, listener.receive())
    assert (found["from_manager"], found["signature_holds"], found["device"]) == (True, True, None)
    assert (found["reason"], found["epoch"]) == ("old_epoch", 1)
