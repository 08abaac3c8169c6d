"""Access tokens at /authz-info, with the OSCORE profile (RFC 9200, RFC 9203, RFC 9594 section 3.3)."""

import dataclasses
import time

import cbor2
import pytest
from aiocoap import (
    BAD_REQUEST,
    CONTENT,
    CREATED,
    FORBIDDEN,
    GET,
    METHOD_NOT_ALLOWED,
    POST,
    UNAUTHORIZED,
    UNSUPPORTED_CONTENT_FORMAT,
)

from harness.group_key import ED25519, EDDSA
from harness.joining import Challenge, JoinRequest
from harness.tokens import ACE_CBOR, PATH, Ace, AuthorizationServer
from harness.waiting import wait_until
from harness.wire import SENDER_ROLES, ErrorId, error_id

LIGHTS = {"lights": SENDER_ROLES}
NUM = "/ace-group/lights/num"


@pytest.fixture
def issuer(api, lights):
    issuer = AuthorizationServer()
    issuer.register(api)
    return issuer


def member(fleet, token, group="lights"):
    device = token.post(fleet.client()).device()
    device.join(group)
    return device


def assert_no_channel(device):
    response = device.send(device.protect(GET, NUM))
    assert (response.code, response.opt.oscore) == (UNAUTHORIZED, None)


def next_second():
    """`iat` counts whole seconds."""
    second = int(time.time())
    wait_until(lambda: int(time.time()) > second, "the next second begins")


def test_a_token_admits_a_device_that_nobody_enrolled(server, api, client, issuer):
    transfer = issuer.issue("lamp", LIGHTS).post(client)
    assert set(transfer.fields) == {Ace.NONCE2, Ace.SERVER_ID, Ace.KDCCHALLENGE}
    assert api.items("/devices") == []
    lamp = transfer.device()
    join = JoinRequest("lights", Challenge(transfer.fields[Ace.KDCCHALLENGE], EDDSA, ED25519))
    assert join.accept(lamp.submit(join)).node == "lamp"
    assert api.get("/devices/lamp")["credential"] is None
    server.restart()
    assert lamp.request(GET, NUM).code == CONTENT


@pytest.mark.parametrize(("ecdh_info", "kdc_dh_creds"), [(47, 48), (92, 93)], ids=["draft", "RISE"])
def test_the_response_describes_each_group_as_its_modes_need(api, client, issuer, ecdh_info, kdc_dh_creds):
    api.create_group("signed", mode="group", sign_alg="ES256")
    api.create_group("paired", mode="pairwise")
    token = issuer.issue("lamp", dict.fromkeys(["lights", "signed", "paired", "missing"], SENDER_ROLES))
    transfer = token.post(client, dict.fromkeys([Ace.SIGN_INFO, ecdh_info, kdc_dh_creds]))
    fields = transfer.fields
    assert fields[Ace.SIGN_INFO] == [["lights", -8, [1], [1, 6], 14], ["signed", -7, [2], [2, 1], 14]]
    assert fields[ecdh_info] == [["lights", -27, [1], [1, 4], 14], ["paired", -27, [1], [1, 4], 14]]
    [[group, _format, manager]] = fields[kdc_dh_creds]
    join = JoinRequest(group, Challenge(fields[Ace.KDCCHALLENGE], -27, 4, manager))
    assert join.accept(transfer.device().submit(join)).group == "paired"


def test_a_bad_token_gets_the_specified_error_and_a_record_and_changes_nothing(api, client, issuer):
    good = issuer.issue("lamp", LIGHTS)
    altered = dataclasses.replace(good, encoded=good.encoded[:-1] + bytes([good.encoded[-1] ^ 1]))
    cases = [
        (issuer.issue("lamp", LIGHTS, exp=int(time.time()) - 1), UNAUTHORIZED, "expired"),
        (issuer.issue("lamp", LIGHTS, nbf=int(time.time()) + 600), UNAUTHORIZED, "not valid yet"),
        (AuthorizationServer().issue("lamp", LIGHTS), UNAUTHORIZED, "key of any known"),
        (altered, UNAUTHORIZED, "key of any known"),
        (issuer.issue("lamp", LIGHTS, iss="another"), UNAUTHORIZED, "issuer"),
        (issuer.issue("lamp", LIGHTS, aud="another"), FORBIDDEN, "audience"),
        (issuer.issue("lamp", {"miss\0ing": SENDER_ROLES}), BAD_REQUEST, "no existing group"),
        (issuer.issue(None, LIGHTS), BAD_REQUEST, "no subject"),
        (issuer.issue("a\0b", LIGHTS), BAD_REQUEST, "control characters"),
        (issuer.issue("lamp", LIGHTS, updating=good), BAD_REQUEST, "over its channel"),
    ]
    for token, code, words in cases:
        assert token.post(client).response.code == code, words
        assert words in api.items("/audit", action="token.refused")[0]["detail"]["reason"]
    for _ in range(50):
        assert altered.post(client).response.code == UNAUTHORIZED
    assert len(api.items("/audit", action="token.refused")) < 25
    assert (api.items("/devices"), api.epoch("lights")) == ([], 0)


def test_a_bad_request_for_a_good_token_is_refused(client, issuer):
    token = issuer.issue("lamp", LIGHTS)
    assert client.request(GET, PATH).code == METHOD_NOT_ALLOWED
    assert client.request(POST, PATH, b"\xa0", content_format=60).code == UNSUPPORTED_CONTENT_FORMAT
    for payload in (b"", b"\xff", token.encoded, cbor2.dumps({1: token.encoded})):
        assert client.request(POST, PATH, payload, content_format=ACE_CBOR).code == BAD_REQUEST
    for spoiled in ({Ace.NONCE1: bytes(65)}, {Ace.CLIENT_ID: bytes(8)}, {Ace.SIGN_INFO: 1}):
        assert token.post(client, spoiled).response.code == BAD_REQUEST, spoiled


def test_a_role_beyond_the_token_is_refused(api, client, issuer):
    lamp = issuer.issue("lamp", {"lights": ["responder"]}).post(client).device()
    assert lamp.submit(JoinRequest("lights", lamp.challenge("lights"))).code == FORBIDDEN
    assert "granted only" in api.items("/audit", action="join.refused")[0]["detail"]["reason"]
    assert api.members("lights") == {}


def test_a_captured_token_gives_a_stranger_nothing_and_costs_its_holder_nothing(server, fleet, issuer):
    """Invariant 9."""
    token = issuer.issue("lamp", LIGHTS)
    lamp = token.post(fleet.client()).device()
    join = JoinRequest("lights", lamp.challenge("lights"))
    unused = token.post(fleet.client()).device()
    tables = ("channels", "challenges", "grants", "access_tokens")

    def versions():
        # Audit records are counted, since linking them into the chain rewrites them.
        rows = [server.database.sql(f"SELECT xmin::text FROM {table}") for table in tables]
        return rows, server.database.sql("SELECT count(*) FROM audit")

    before, stranger = versions(), fleet.client()
    for _ in range(20):
        assert_no_channel(token.post(stranger).device(secret=bytes(16)))
    assert versions() == before
    assert join.accept(lamp.submit(join)).node == "lamp"
    assert unused.request(GET, NUM).code == CONTENT


def test_first_requests_that_arrive_together_share_one_channel(server, client, issuer):
    lamp = issuer.issue("lamp", LIGHTS).post(client).device()
    requests = [lamp.protect(GET, NUM) for _ in range(4)]
    datagrams = [client.frame(request.outer) for request in requests]
    for datagram in datagrams:
        client.send(datagram)
    for request, datagram in zip(requests, datagrams, strict=True):
        assert error_id(request.open(client.response_to(datagram))) == ErrorId.MEMBERS_ONLY
    assert server.database.sql("SELECT count(*) FROM channels") == [(1,)]
    assert lamp.send(requests[0]).opt.oscore is None, "a replay was served"


def test_rights_are_updated_over_the_channel_and_do_not_come_back(api, fleet, issuer):
    api.create_group("blinds")
    first = issuer.issue("lamp", LIGHTS)
    lamp = member(fleet, first)
    wider = issuer.issue("lamp", LIGHTS | {"blinds": SENDER_ROLES}, updating=first)
    response = wider.update(lamp)
    assert (response.code, response.payload) == (CREATED, b"")
    lamp.join("blinds")
    assert api.epoch("lights") == 1

    assert issuer.issue("lamp", {"blinds": SENDER_ROLES}, updating=first).update(lamp).code == CREATED
    assert (api.members("lights"), api.epoch("lights"), api.epoch("blinds")) == ({}, 2, 1)
    assert wider.update(lamp).code == UNAUTHORIZED
    # After a reboot the first token is the only one that has the key, but its rights are gone.
    rebooted = first.post(fleet.client()).device()
    assert rebooted.request(GET, "/ace-group/blinds/num").code == CONTENT
    assert rebooted.request(POST, "/ace-group/lights").code == FORBIDDEN


def test_an_update_must_belong_to_the_channel(fleet, issuer):
    enrolled = fleet.raw_device("lamp")
    own, other = issuer.issue("lamp", LIGHTS), issuer.issue("switch", LIGHTS)
    lamp = member(fleet, own)
    monitor = {"lights": ["monitor"]}
    for case, token in {
        "another kid": issuer.issue("lamp", monitor, updating=other),
        "another subject": issuer.issue("switch", monitor, updating=own),
        "a new key": issuer.issue("lamp", monitor),
        "another audience": issuer.issue("lamp", monitor, updating=own, aud="another"),
    }.items():
        assert token.update(lamp).code == UNAUTHORIZED, case
    assert issuer.issue("lamp", monitor, updating=own).update(enrolled).code == UNAUTHORIZED
    assert lamp.request(GET, NUM).code == CONTENT


def test_a_newer_token_replaces_the_older_with_its_channels(api, fleet, issuer):
    unseen, old = issuer.issue("lamp", LIGHTS, iat=1000), issuer.issue("lamp", LIGHTS)
    lamp, late = member(fleet, old), old.post(fleet.client()).device()
    renewed = issuer.issue("lamp", LIGHTS).post(fleet.client()).device()
    assert renewed.request(GET, NUM).code == CONTENT
    assert api.epoch("lights") == 1
    assert_no_channel(lamp)
    assert_no_channel(late)
    assert {token.post(fleet.client()).response.code for token in (old, unseen)} == {UNAUTHORIZED}


def test_posting_a_token_again_ends_its_earlier_channel(fleet, issuer):
    token = issuer.issue("lamp", LIGHTS)
    before = member(fleet, token)
    assert token.post(fleet.client()).device().request(GET, NUM).code == CONTENT
    assert_no_channel(before)


@pytest.mark.parametrize("removal", ["/devices/lamp", "/groups/lights/members/lamp"])
def test_a_removed_device_needs_a_token_that_was_issued_afterwards(api, fleet, issuer, removal):
    used = issuer.issue("lamp", LIGHTS, iat=int(time.time()) + 600)
    member(fleet, used)
    spare, undated = issuer.issue("lamp", LIGHTS), issuer.issue("lamp", LIGHTS, iat=None)
    posted_before = used.post(fleet.client()).device()
    api.call("DELETE", removal, 204)
    next_second()
    assert_no_channel(posted_before)
    for token in (used, spare, undated):
        assert token.post(fleet.client()).response.code == UNAUTHORIZED
    assert api.members("lights") == {}
    member(fleet, issuer.issue("lamp", LIGHTS))


def test_an_eviction_leaves_the_tokens_other_groups(api, fleet, issuer):
    api.create_group("blinds")
    token = issuer.issue("lamp", LIGHTS | {"blinds": SENDER_ROLES})
    member(fleet, token)
    api.evict("lights", "lamp")
    assert member(fleet, token, "blinds").request(POST, "/ace-group/lights").code == FORBIDDEN


def test_expiry_evicts_at_one_epoch_also_with_two_servers(server, new_server, api, fleet, issuer):
    """Invariants 4 and 6."""
    second = new_server(database=server.database)
    second.data_dir.mkdir(mode=0o700)
    (second.data_dir / "master.key").hardlink_to(server.data_dir / "master.key")
    second.start()
    tokens = {name: issuer.issue(name, LIGHTS) for name in ("lamp", "switch", "granted", "lasting")}
    devices = {name: member(fleet, token) for name, token in tokens.items()}
    api.grant("lights", "granted")
    watching = devices["lamp"].observe("/ace-group/lights/nodes/lamp")
    staying = devices["granted"].observe("/ace-group/lights/active")
    exp = int(time.time()) + 10
    for name in ("lamp", "switch", "granted"):
        assert (
            issuer.issue(name, LIGHTS, updating=tokens[name], exp=exp).update(devices[name]).code == CREATED
        )

    assert error_id(devices["lamp"].notification(watching)) == ErrorId.MEMBERSHIP_TERMINATED
    assert devices["granted"].notification(staying).code == UNAUTHORIZED
    assert (set(api.members("lights")), api.epoch("lights")) == ({"granted", "lasting"}, 5)
    assert len(api.items("/audit", action="token.expired")) == 3
    for name in ("lamp", "switch", "granted"):
        assert_no_channel(devices[name])
        assert tokens[name].post(fleet.client()).response.code == UNAUTHORIZED
    assert cbor2.loads(devices["lasting"].request(GET, NUM).payload) == 5
    wait_until(lambda: server.database.sql("SELECT count(*) FROM channels") == [(1,)], "the keys are erased")


def test_deleting_a_server_ends_its_tokens_alone(api, fleet, issuer):
    other = AuthorizationServer("other")
    other.register(api)
    token = issuer.issue("lamp", LIGHTS)
    lamp, _, switch = (
        member(fleet, t) for t in (token, issuer.issue("fan", LIGHTS), other.issue("switch", LIGHTS))
    )
    api.call("DELETE", "/authorization-servers/campus", 204)
    assert (set(api.members("lights")), api.epoch("lights")) == ({"switch"}, 4)
    assert_no_channel(lamp)
    assert token.post(fleet.client()).response.code == UNAUTHORIZED
    assert switch.request(GET, NUM).code == CONTENT
    api.call("DELETE", "/authorization-servers/campus", 404)


def test_a_servers_key_is_checked_sealed_and_never_shown(server, api, issuer):
    """Invariant 7."""
    assert set(api.items("/authorization-servers")[0]) == {"name", "issuer", "audience", "created_at"}
    assert issuer.key.hex() not in server.database.dump() + server.log
    good = {"name": "new", "issuer": "as", "audience": "gm", "key": "00" * 16}
    for spoiled in ({"key": "00" * 15}, {"key": "xy"}, {"name": "a/b"}, {"audience": ""}, {"issuer": "\0"}):
        api.call("POST", "/authorization-servers", 422, json=good | spoiled)
    api.call("POST", "/authorization-servers", 409, json=good | {"name": "campus"})
