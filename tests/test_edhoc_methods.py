"""Every EDHOC method, suite and kind of credential (RFC 9528), with an Initiator of the tests' own."""

import itertools

import cbor2
import pytest
from aiocoap import GET, UNAUTHORIZED
from aiocoap.util.linkformat import parse

from harness.certificates import DAY, Certified
from harness.group_key import ES256, GroupKey
from harness.handshake import edhoc_error
from harness.initiator import KCCS, SHA_256, SUITES, Authenticator, Initiator, new_key
from harness.joining import JoinRequest
from harness.waiting import wait_until
from harness.wire import ErrorId, Key, Param, error_id

PROFILES = list(itertools.product(range(4), SUITES))


def enrol(api, name, credential):
    api.enrol(name, credential=credential.hex())
    api.grant("lights", name)


def last_failure(api):
    record = api.items("/audit", action="handshake.failed")[0]
    return record["device"], record["detail"]["reason"]


@pytest.mark.parametrize("form", ["kid", "kccs", "x5t", "x5t-256", "x5chain"])
def test_every_method_and_suite_leads_to_a_join(api, client, lights, form):
    maker = Certified.root().issue("Factory", ca=True)
    for method, suite in PROFILES:
        name, key = f"lamp-{method}-{suite}", new_key(method, suite)
        certified = maker.issue(name, key)
        own = {
            "kid": Authenticator.ccs(key, bytes([method, suite])),
            "kccs": Authenticator.ccs(key),
            "x5t": Authenticator.x5t(certified),
            "x5t-256": Authenticator.x5t(certified, SHA_256),
            "x5chain": Authenticator.x5chain(certified),
        }[form]
        enrol(api, name, certified.der if form.startswith("x5") else own.cred)
        assert Initiator(api, client, own, method, suite).device().join(lights).node == name


def test_the_suite_is_negotiated_and_a_downgrade_is_refused(api, client, lights):
    own = Authenticator.ccs(new_key(3, 6))
    enrol(api, "lamp", own.cred)
    initiator = Initiator(api, client, own, 3, 6)
    assert edhoc_error(initiator.start(preferred=(24, 2))) == [2, 2]
    second = initiator.start(preferred=(24, 4))
    assert initiator.device(initiator.finish(second)).join(lights).node == "lamp"


def test_ead_is_passed_over_unless_it_is_critical_and_unknown(api, client, lights):
    own = Authenticator.ccs(new_key())
    enrol(api, "lamp", own.cred)
    padding, unknown, critical, by_value = b"\x00\x42\x00\x00", b"\x17\x41\x01", b"\x36", b"\x2e"
    initiator = Initiator(api, client, own)
    fourth = initiator.finish(initiator.start(ead=padding + unknown + by_value), ead=unknown + padding)
    assert initiator.device(fourth).join(lights).node == "lamp"
    assert list(initiator.id_cred_r) == [KCCS]
    assert edhoc_error(initiator.finish(ead=critical))[0] == 1
    assert "EAD" in last_failure(api)[1]


def test_a_failed_handshake_is_explained_and_attributed(api, client, lights):
    key, maker = new_key(), Certified.root()
    enrolled = Authenticator.ccs(key, b"\x01")
    expired, early = maker.issue("old", ends=-60), maker.issue("early", starts=DAY / 2)
    for name, credential in {"lamp": enrolled.cred, "old": expired.der, "early": early.der}.items():
        enrol(api, name, credential)
    for own, method, code, device, words in [
        (Authenticator(new_key(), enrolled.cred, enrolled.id_cred), 3, 1, "lamp", "reset or swapped"),
        (Authenticator(new_key(), enrolled.cred, enrolled.id_cred), 0, 1, "lamp", "reset or swapped"),
        (Authenticator.ccs(key, subject="renamed"), 3, 1, "lamp", "another credential"),
        (Authenticator.ccs(new_key(), b"\x02"), 3, 3, None, "no enrolled device"),
        (Authenticator.x5t(maker.issue("new")), 3, 3, None, "no enrolled device"),
        (Authenticator.ccs(new_key(), subject="\0"), 3, 1, None, "not enrolled"),
        (Authenticator.x5t(expired), 3, 1, "old", "expired"),
        (Authenticator.x5chain(early), 0, 1, "early", "not valid until"),
    ]:
        assert edhoc_error(Initiator(api, client, own, method).finish())[0] == code, words
        assert last_failure(api)[0] == device, words
        assert words in last_failure(api)[1]
    assert api.items("/audit", action="channel.opened") == []


def test_a_channel_ends_with_its_certificate(server, api, client, lights):
    certified = Certified.root().issue("lamp", ends=10)
    enrol(api, "lamp", certified.der)
    lamp = Initiator(api, client, Authenticator.x5t(certified)).device()
    wait_until(lambda: not server.database.sql("SELECT id FROM channels"), "the channel is erased")
    response = lamp.send(lamp.protect(GET, "/ace-group/lights"))
    assert (response.code, response.opt.oscore) == (UNAUTHORIZED, None)


def test_a_group_of_certificates_takes_valid_ones_and_hands_them_out_whole(api, client):
    api.create_group("lights", sign_alg="ES256", cred_fmt="x509")
    maker = Certified.root().issue("Factory", ca=True)
    certified = maker.issue("lamp")
    enrol(api, "lamp", certified.x5chain)
    lamp = Initiator(api, client, Authenticator.x5chain(certified)).device()

    def key(of):
        key = GroupKey(ES256, of.private)
        key.credential = of.x5chain
        return key

    for unfit in (GroupKey(ES256, certified.private), key(maker.issue("old", ends=-60))):
        response = lamp.submit(JoinRequest("lights", lamp.challenge("lights"), key=unfit))
        assert error_id(response) == ErrorId.INCOMPATIBLE_CREDENTIAL
    join = JoinRequest("lights", None, key=key(certified))
    assert join.accept(lamp.submit(join), credential_format=33).material[Key.CRED_FMT] == 33
    creds = cbor2.loads(lamp.request(GET, "/ace-group/lights/creds").payload)
    assert creds[Param.CREDS] == [certified.x5chain]


async def test_discovery_states_what_the_handshakes_here_show(fleet, lights):
    response = await fleet.device("lamp").request(GET, "/.well-known/core")
    links = {link.href: link.attr_pairs for link in parse(response.payload.decode()).links}
    assert {href: dict(pairs)["rt"] for href, pairs in links.items()} == {
        "/.well-known/edhoc": "core.edhoc",
        "/.well-known/kudos": "core.kudos",
        "/authz-info": "ace.ai",
        "/grants": "keyfold.grants",
        "/ace-group": "core.osc.gm",
        "/ace-group/lights": "core.osc.gm",
    }
    assert ["osc", None] in links["/ace-group/lights"]
    stated = {}
    for name, value in links["/.well-known/edhoc"][1:]:
        stated.setdefault(name, set()).add(value and int(value))
    assert stated == {
        "ed-r": {None},
        "ed-method": {0, 1, 2, 3},
        "ed-csuite": set(SUITES),
        "ed-cred-t": {1, 2},
        "ed-idcred-t": {4, 14, 33, 34},
        "ed-ead": {0},
        "ed-comb-req": {None},
    }
