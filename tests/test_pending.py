"""Certificate authorities, the enrolment window, and devices that wait for approval."""

import dataclasses

import pytest
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa

from harness.certificates import Certified
from harness.handshake import edhoc_error
from harness.identity import EdhocIdentity
from harness.initiator import Authenticator, Initiator, new_key
from harness.waiting import wait_until

AUTHORITIES, PENDING, WINDOW = "/certificate-authorities", "/pending-devices", "/enrolment-window"
LIGHTS = {"lights": ["requester", "responder"]}


@pytest.fixture
def maker(api):
    maker = Certified.root(private=ed25519.Ed25519PrivateKey.generate())
    api.call("POST", AUTHORITIES, 201, json={"name": "maker", "certificate": maker.pem})
    return maker


@pytest.fixture
def knock(api, client):
    """Runs a handshake that must fail, and returns the subjects of all who are pending."""

    def knock(own):
        assert edhoc_error(Initiator(api, client, own).finish())[0] in (1, 3)
        return [device["subject"] for device in api.items(PENDING)]

    return knock


def open_window(api, seconds=600):
    assert api.call("PUT", WINDOW, 200, json={"seconds": seconds})["open"]


def reason(api):
    return api.items("/audit", action="handshake.failed")[0]["detail"]["reason"]


def test_a_certified_device_waits_and_gets_nothing_until_approved(server, api, client, lights, maker, knock):
    certified = maker.issue("Factory", ca=True).issue("lamp 17")
    own = Authenticator.x5chain(certified)
    assert knock(own) == ["CN=lamp 17"]
    [pending] = api.items(PENDING)
    assert (pending["authority"], api.items("/devices")) == ("maker", [])
    assert server.database.sql("SELECT id FROM channels") == []

    lamp = {"id": pending["id"], "name": "lamp", "location": "Hall", "grants": LIGHTS}
    api.call("POST", f"{PENDING}/approve", 200, json={"devices": [lamp]})
    assert (api.items(PENDING), api.get("/devices/lamp")["location"]) == ([], "Hall")
    api.call("DELETE", f"{AUTHORITIES}/maker", 204)
    for form in (own, Authenticator.x5t(certified)):
        assert Initiator(api, client, form).device().join(lights).node == "lamp"


def test_a_waiting_device_that_keeps_asking_costs_no_write(server, api, maker, knock):
    """Invariant 9."""
    own = Authenticator.x5chain(maker.issue("lamp"))
    knock(own)
    # Linking a record into the chain rewrites it.
    wait_until(lambda: api.get("/audit/chain")["unlinked_since"] is None, "the records are linked")
    versions = "SELECT xmin::text FROM audit UNION ALL SELECT xmin::text FROM pending_devices"
    before = server.database.sql(versions)
    for _ in range(5):
        assert knock(own) == ["CN=lamp"]
    assert server.database.sql(versions) == before


def test_a_broken_chain_is_refused_and_recorded_even_at_an_open_window(api, maker, knock):
    assert knock(Authenticator.x5chain(Certified.root("Other").issue("lamp"))) == []
    assert "no trusted authority" in reason(api)
    open_window(api)
    impostor = Certified.root(private=ed25519.Ed25519PrivateKey.generate())
    for words, certified in {
        "signature does not match": impostor.issue("lamp"),
        "has expired": maker.issue("Factory", ca=True, ends=-60).issue("lamp"),
        "not valid yet": maker.issue("lamp", starts=600),
        "not marked as an authority": maker.issue("switch").issue("lamp"),
        "key does not match": dataclasses.replace(maker.issue("copied"), private=new_key()),
    }.items():
        assert knock(Authenticator.x5chain(certified)) == [], words
        assert words in reason(api)


def test_the_window_lets_in_only_credentials_by_value_and_only_while_it_is_open(api, knock):
    assert api.get(WINDOW) == {"open": False, "closes_at": None}
    assert knock(Authenticator.ccs(new_key(), subject="early")) == []
    open_window(api)
    assert knock(Authenticator.ccs(new_key(), b"\x01", "by kid")) == []
    assert knock(Authenticator.ccs(new_key(), subject="a\0b")) == ["a\ufffdb"]
    assert len(knock(Authenticator.x5chain(Certified.root().issue("lamp")))) == 2
    assert {device["authority"] for device in api.items(PENDING)} == {None}
    api.call("DELETE", WINDOW, 204)
    assert len(knock(Authenticator.ccs(new_key()))) == 2
    api.call("PUT", WINDOW, 200, json={"seconds": 1})
    wait_until(lambda: not api.get(WINDOW)["open"], "the window closes")
    assert len(knock(Authenticator.ccs(new_key()))) == 2
    for seconds in (0, 86401):
        api.call("PUT", WINDOW, 422, json={"seconds": seconds})


def test_devices_are_approved_in_bulk_all_or_none(api, fleet, lights):
    open_window(api)
    strangers = [fleet.stranger(EdhocIdentity(by_value=True)) for _ in range(3)]
    for stranger in strangers:
        attempt = stranger.handshake()
        assert edhoc_error(attempt.send_message_3(attempt.take_message_3()))[0] == 1
    devices = [{"id": device["id"], "name": f"lamp-{n}"} for n, device in enumerate(api.items(PENDING))]
    body = {"devices": devices, "location": "Floor 2", "grants": LIGHTS}
    for status, spoiled in [
        (404, {"grants": {"missing": ["monitor"]}}),
        (422, {"grants": {"lights": ["king"]}}),
        (422, {"grants": {"lights": []}}),
        (404, {"devices": [*devices, {"id": 99, "name": "fan"}]}),
        (409, {"devices": [device | {"name": "same"} for device in devices]}),
        (422, {"devices": []}),
    ]:
        api.call("POST", f"{PENDING}/approve", status, json=body | spoiled)
        assert (len(api.items(PENDING)), api.items("/devices")) == (3, [])
    names = api.call("POST", f"{PENDING}/approve", 200, json=body)["approved"]
    assert [stranger.join(lights).node for stranger in strangers] == names
    assert {device["location"] for device in api.items("/devices")} == {"Floor 2"}


def test_a_rejected_device_stays_out_until_the_window_is_next_opened(api, maker, knock):
    own = Authenticator.x5chain(maker.issue("lamp"))
    knock(own)
    [pending] = api.items(PENDING)
    api.call("DELETE", f"{PENDING}/{pending['id']}", 204)
    assert knock(own) == []
    assert "rejected" in reason(api)
    api.call("POST", f"{PENDING}/approve", 404, json={"devices": [{"id": pending["id"], "name": "lamp"}]})
    open_window(api)
    assert knock(own) == ["CN=lamp"]
    api.call("DELETE", f"{AUTHORITIES}/maker", 204)
    assert api.items(PENDING) == []


def test_a_revoked_key_does_not_become_pending(api, maker, knock):
    certified = maker.issue("lamp")
    api.enrol("lamp", credential=certified.der.hex())
    assert api.http.post("/devices/lamp/revoke").is_success
    assert knock(Authenticator.x5chain(certified)) == []
    assert "revoked" in reason(api)


def test_a_list_that_strangers_filled_still_takes_certified_devices(server, api, maker, knock):
    open_window(api)
    server.database.sql(
        "INSERT INTO pending_devices (public_key, credential, address) "
        "SELECT int4send(n), '', '' FROM generate_series(1, 999) n"
    )
    assert len(knock(Authenticator.ccs(new_key()))) == 1000
    assert len(knock(Authenticator.ccs(new_key()))) == 1000
    assert "full" in reason(api)
    assert knock(Authenticator.x5chain(maker.issue("lamp")))[-1] == "CN=lamp"


def test_an_authority_is_one_certificate_that_can_issue_others(api, maker):
    other = Certified.root("Other")
    for status, certificate in [
        (409, maker.der.hex()),
        (422, maker.issue("lamp").pem),
        (422, maker.issue("old", ca=True, ends=-60).pem),
        (422, Certified.root(private=rsa.generate_private_key(65537, 2048)).pem),
        (422, other.pem + maker.pem),
        (422, other.pem[:200]),
        (422, EdhocIdentity().credential.hex()),
        (201, other.der.hex().upper()),
    ]:
        api.call("POST", AUTHORITIES, status, json={"name": "other", "certificate": certificate})
    assert [authority["subject"] for authority in api.items(AUTHORITIES)] == ["CN=Maker", "CN=Other"]
