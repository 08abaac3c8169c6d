"""Devices that misbehave or should not be there: the operator hears of it, and the others go on."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from aiocoap import (
    BAD_REQUEST,
    CHANGED,
    CONTENT,
    DELETE,
    DELETED,
    GET,
    POST,
    SERVICE_UNAVAILABLE,
    UNAUTHORIZED,
)

from harness.certificates import Certified
from harness.group_key import ED25519, EDDSA, GroupKey
from harness.handshake import edhoc_error
from harness.identity import EdhocIdentity, PskIdentity
from harness.initiator import Authenticator, Initiator, new_key
from harness.joining import JoinRequest
from harness.lists import as_csv, upload
from harness.raw_device import RawDevice
from harness.tokens import AuthorizationServer
from harness.waiting import wait_until
from harness.wire import SENDER_ROLES

PATH = "/ace-group/lights"
ALLOWANCE = 24


def findings(api, kind):
    return [(f["device"], f["group"], f["severity"]) for f in api.items("/findings", kind=kind)]


def twin_of(device, fleet, api):
    return RawDevice(device.name, device.identity, fleet.client(), api.edhoc_credential())


def test_two_devices_that_take_turns_under_one_name_are_a_critical_finding(api, fleet, lights):
    first = fleet.raw_device("lamp", lights)
    second, key = twin_of(first, fleet, api), GroupKey.generate(EDDSA, ED25519)
    first.join(lights, key)
    second.join(lights, key)
    assert findings(api, "duplicate_device") == []
    first.join(lights, key)
    assert findings(api, "duplicate_device") == [("lamp", lights, "critical")]
    assert api.get("/groups/lights/health")["severity"] == "critical"
    assert api.items("/audit", action="member.duplicated")[0]["device"] == "lamp"
    api.call("POST", "/devices/lamp/revoke", 200)
    assert findings(api, "duplicate_device") == []


def test_twins_with_a_channel_for_each_join_are_told_by_their_addresses(server, api, new_fleet, lights):
    here, there = new_fleet(server), new_fleet(server, source="127.0.0.2")
    lamp, key = here.raw_device("lamp", lights), GroupKey.generate(EDDSA, ED25519)
    for fleet in (here, there, here, there):
        twin_of(lamp, fleet, api).join(lights, key)
    assert "addresses" in api.items("/findings", kind="duplicate_device")[0]["message"]


def test_a_device_that_restarts_often_is_not_taken_for_two(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    for _ in range(6):
        lamp = twin_of(lamp, fleet, api)
        lamp.join(lights)
        assert lamp.request(POST, f"{PATH}/nodes/lamp").code == CHANGED
    assert api.items("/findings") == []


@pytest.mark.parametrize("form", ["kid", "kccs", "x5t", "x5chain"])
def test_a_revoked_device_that_comes_back_is_named(api, client, lights, form):
    key = new_key()
    certified = Certified.root().issue("switch", key)
    own = {
        "kid": Authenticator.ccs(key, b"\x07"),
        "kccs": Authenticator.ccs(key),
        "x5t": Authenticator.x5t(certified),
        "x5chain": Authenticator.x5chain(certified),
    }[form]
    api.enrol("switch", credential=(certified.der if form.startswith("x5") else own.cred).hex())
    api.enrol("namesake", credential=Authenticator.ccs(new_key(), b"\x07").cred.hex())
    api.call("POST", "/devices/switch/replace", 200, json=EdhocIdentity().enrolment())

    for _ in range(3):
        assert edhoc_error(Initiator(api, client, own).finish())[0] == 1
    record = api.items("/audit", action="handshake.failed")[0]
    assert (record["device"], record["detail"]["reason"]) == ("switch", "an operator revoked this key")
    [finding] = api.items("/findings", device="switch")
    assert (finding["kind"], finding["severity"]) == ("revoked_device_returned", "critical")
    assert "127.0.0.1" in finding["message"]
    assert api.get("/devices/switch/contact")["last_failure"] is None, "the replacement is blamed"


def test_naming_a_revoked_credential_without_its_key_raises_nothing(api, client):
    api.enrol("switch", credential=Authenticator.ccs(new_key(), b"\x07").cred.hex())
    api.call("POST", "/devices/switch/revoke", 200)
    assert edhoc_error(Initiator(api, client, Authenticator.ccs(new_key(), b"\x07")).finish())[0] == 3
    assert api.items("/audit", action="handshake.failed")[0]["device"] is None
    assert api.items("/findings") == []


def test_a_revoked_pre_shared_device_is_named_until_it_is_reinstated(server, api, fleet, lights):
    switch = fleet.raw_device("switch", lights, identity=PskIdentity())
    switch.join(lights)
    api.call("POST", "/devices/switch/revoke", 200)
    guesser = fleet.stranger(dataclasses.replace(switch.identity, master_secret=bytes(16)))
    assert guesser.send(guesser.protect(GET, PATH)).code == UNAUTHORIZED
    assert api.items("/findings") == []
    response = switch.send(switch.protect(GET, PATH))
    assert (response.code, response.opt.oscore) == (UNAUTHORIZED, None)
    assert findings(api, "revoked_device_returned") == [("switch", None, "critical")]
    assert api.items("/audit", action="request.refused")[0]["device"] == "switch"

    api.call("POST", "/devices/switch/replace", 200, json=switch.identity.enrolment() | {"reinstate": True})
    switch.join(lights)
    assert api.items("/findings") == []
    assert server.database.sql("SELECT count(*) FROM revoked_channels") == [(0,)]


def test_a_revoked_devices_token_is_named(api, fleet, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    token = issuer.issue("switch", {lights: SENDER_ROLES})
    token.post(fleet.client()).device().join(lights)
    api.call("POST", "/devices/switch/revoke", 200)
    assert token.post(fleet.client()).response.code == UNAUTHORIZED
    assert findings(api, "revoked_device_returned") == [("switch", None, "critical")]


def test_a_token_for_a_replacement_is_not_taken_for_the_revoked_device(api, fleet, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    fleet.raw_device("lamp", lights)
    api.call("POST", "/devices/lamp/replace", 200, json=EdhocIdentity().enrolment())
    undated = issuer.issue("lamp", {lights: SENDER_ROLES}, iat=None)
    assert b"later iat" in undated.post(fleet.client()).response.payload
    assert findings(api, "revoked_device_returned") == []


def test_a_pre_shared_device_that_lost_its_counter_is_reported_and_has_a_way_back(api, fleet, lights):
    sensor = fleet.raw_device("sensor", lights, identity=PskIdentity())
    sensor.join(lights)
    assert sensor.request(GET, PATH, piv=1000).code == CONTENT

    def restarts():
        sensor.connect()
        response = sensor.send(sensor.protect(GET, PATH))
        assert (response.code, response.opt.oscore) == (UNAUTHORIZED, None)
        assert findings(api, "counter_lost") == [("sensor", None, "warning")]

    restarts()
    assert "lost its counter" in api.get("/devices/sensor/contact")["last_failure"]["detail"]["reason"]
    # So it was a replay.
    assert sensor.request(GET, PATH, piv=1001).code == CONTENT
    assert findings(api, "counter_lost") == []

    restarts()
    sensor.identity = dataclasses.replace(sensor.identity, master_salt=b"another")
    api.call("POST", "/devices/sensor/replace", 200, json=sensor.identity.enrolment())
    sensor.connect()
    sensor.join(lights)
    assert api.items("/findings") == []


def test_a_restart_does_not_let_a_lost_counter_open_old_requests_to_replay(server, api, fleet, lights):
    sensor = fleet.raw_device("sensor", lights, identity=PskIdentity())
    sensor.join(lights)
    renewal = sensor.protect(POST, f"{PATH}/nodes/sensor", piv=20)
    assert renewal.open(sensor.send(renewal)).code == CHANGED
    sender_id = api.members(lights)["sensor"]["sender_id"]
    server.restart()

    sensor.connect()
    first = sensor.protect(GET, PATH)
    refusal = sensor.send(sensor.protect(GET, PATH, echo=first.open(sensor.send(first)).opt.echo))
    assert (refusal.code, refusal.opt.oscore) == (UNAUTHORIZED, None)
    assert findings(api, "counter_lost") == [("sensor", None, "warning")]
    assert renewal.open(sensor.send(renewal)).code == UNAUTHORIZED
    assert api.members(lights)["sensor"]["sender_id"] == sender_id
    assert sensor.request(GET, PATH, piv=21).code == CONTENT


def test_a_pre_shared_device_with_another_secret_leaves_a_last_failure(api, fleet):
    enrolled = fleet.raw_device("sensor", identity=PskIdentity())
    sensor = fleet.stranger(dataclasses.replace(enrolled.identity, master_salt=b"mistyped"))
    assert sensor.send(sensor.protect(GET, PATH)).code == BAD_REQUEST
    assert "does not decrypt" in api.get("/devices/sensor/contact")["last_failure"]["detail"]["reason"]


def test_a_loop_of_joins_and_leaves_is_stopped_at_a_join(api, fleet, lights):
    api.create_group("blinds")
    looper = fleet.raw_device("looper", lights)
    api.grant("blinds", "looper")
    for _ in range(ALLOWANCE):
        looper.join(lights)
        assert looper.request(DELETE, f"{PATH}/nodes/looper").code == DELETED
    assert api.items("/findings", severity="warning") == []
    refusal = looper.submit(JoinRequest(lights, looper.challenge(lights)))
    assert refusal.code == SERVICE_UNAVAILABLE
    assert 0 < refusal.opt.max_age <= 600
    assert api.epoch(lights) == 2 * ALLOWANCE
    assert findings(api, "joining_too_often") == [("looper", lights, "warning")]
    assert "allowance" in api.get("/devices/looper/contact")["last_failure"]["detail"]["reason"]
    fleet.raw_device("lamp", lights).join(lights)
    looper.join("blinds")


def test_a_loop_of_renewals_leaves_sender_ids_for_others_and_can_still_leave(api, fleet):
    api.create_group("lights", gp_enc_alg="AES-CCM-64-64-128")
    looper = fleet.raw_device("looper", "lights")
    looper.join("lights")
    answers = [looper.request(POST, f"{PATH}/nodes/looper") for _ in range(ALLOWANCE + 5)]
    assert [a.code for a in answers] == [CHANGED] * (ALLOWANCE - 1) + [SERVICE_UNAVAILABLE] * 6
    assert answers[-1].opt.max_age > 80_000
    assert findings(api, "joining_too_often") == [("looper", "lights", "warning")]
    assert looper.request(GET, PATH).code == CONTENT
    assert looper.request(DELETE, f"{PATH}/nodes/looper").code == DELETED
    assert api.epoch("lights") == 2
    assert fleet.raw_device("lamp", "lights").join("lights").sender_id == bytes([ALLOWANCE + 1])


def test_devices_connect_while_a_long_import_has_locked_them(server, api, fleet, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    api.create_group("stalled")
    listed = [fleet.raw_device(f"lamp{n}", lights) for n in range(16)]
    tokens = [issuer.issue(f"holder{n}", {lights: SENDER_ROLES}) for n in range(16)]
    for token in tokens:
        token.post(fleet.client()).device().challenge(lights)
    holders = [token.post(fleet.client()).device() for token in tokens]
    names = [device.name for device in listed] + [f"holder{n}" for n in range(16)]
    rows = as_csv([[name, "", "stalled", "responder", "Moved"] for name in names])
    waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = %s"

    with ThreadPoolExecutor(20) as threads, psycopg.connect(server.database.url) as blocker:
        # The import locks its groups last, so it stops there with its devices locked.
        blocker.execute("SELECT FROM groups WHERE name = 'stalled' FOR NO KEY UPDATE")
        importing = threads.submit(upload, api, rows)
        wait_until(lambda: server.database.sql(waiting, server.database.name) == [(1,)], "the import waits")
        proofs = [threads.submit(holder.join, lights) for holder in holders]
        wait_until(lambda: server.database.sql(waiting, server.database.name)[0][0] > 1, "a token waits")
        for device in [*listed, fleet.raw_device("unlisted", lights)]:
            device.join(lights)
        assert not importing.done()
        blocker.rollback()
        assert importing.result()["devices"]["changed"] == 32
        assert len([proof.result() for proof in proofs]) == 16
    assert len(api.members(lights)) == 33
