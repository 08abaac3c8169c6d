"""What needs an operator's attention. Time passes by moving stored times back."""

import datetime

from aiocoap import FORBIDDEN, GET
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from harness.accounts import add_token, caller
from harness.identity import EdhocIdentity
from harness.waiting import wait_until


def found(api, kind, **query):
    return [(f["severity"], f["group"], f["device"]) for f in api.items("/findings", kind=kind, **query)]


def certificate(days):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=lamp")
    now = datetime.datetime.now(datetime.UTC)
    end = now + datetime.timedelta(days=days, hours=1)
    return x509.CertificateBuilder(name, name, key.public_key(), 1, now, end).sign(key, SHA256())


async def test_a_member_is_behind_until_it_has_the_current_key(api, server, fleet, lights):
    lamp, switch = (fleet.raw_device(name, lights) for name in ("lamp", "switch"))
    lamp.join(lights)
    switch.join(lights)
    assert found(api, "member_behind") == [("info", lights, "lamp")]
    server.database.sql("UPDATE epochs SET created_at = created_at - interval '10 minutes'")
    api.rekey(lights)

    first, second = api.items("/findings", limit=1)
    assert first["message"] == "lamp is 2 epochs behind in lights, and has been behind for 10 minutes."
    assert (first["severity"], second["severity"]) == ("warning", "info")
    counts = api.get("/findings/counts")
    assert (counts["critical"], counts["warning"], counts["info"]) == (0, 1, 1)
    health = api.get("/groups/lights/health")
    assert (health["members"], health["up_to_date"], health["severity"]) == (2, 0, "warning")
    assert api.items("/findings/groups") == [health]

    for device in (lamp, switch):
        device.request(GET, "/ace-group/lights")
    wait_until(lambda: not api.items("/findings"), "both have caught up")
    assert api.get("/groups/lights/health")["up_to_date"] == 2


async def test_a_grant_that_was_never_used_is_found_unless_it_is_a_verifiers(api, fleet, lights):
    api.create_group("blinds")
    fleet.raw_device("gateway", lights, ["verifier"])
    lamp = fleet.raw_device("lamp", lights)
    api.grant("blinds", "lamp")
    lamp.join(lights)
    assert (
        found(api, "never_joined")
        == found(api, "never_joined", device="lamp")
        == [("info", "blinds", "lamp")]
    )
    assert found(api, "never_joined", group=lights) == found(api, "never_joined", severity="warning") == []
    api.call("DELETE", "/groups/blinds", 204)
    assert api.items("/findings") == []


async def test_a_member_is_silent_until_it_is_heard_again(api, server, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    assert api.get("/devices/lamp/contact")["last_contact"] is None
    lamp.join(lights)
    assert server.terminate() == 0
    assert server.database.sql("UPDATE contacts SET seen_at = now() - interval '3 days' RETURNING 1")
    server.database.sql("UPDATE members SET joined_at = now() - interval '4 days'; DELETE FROM receipts")
    server.start()
    assert [f["message"] for f in api.items("/findings", group=lights)] == [
        "lamp has not been heard from for 3 days."
    ]
    assert api.get("/groups/lights/health")["findings"]["warning"] == 1

    before = api.get("/devices/lamp/contact")["last_contact"]
    lamp.request(GET, "/ace-group/lights/num")
    wait_until(lambda: not api.items("/findings"), "the contact is saved")
    assert api.get("/devices/lamp/contact")["last_contact"] > before


def test_certificates_near_expiry_are_found(api):
    for name, days in (("later", 400), ("soon", 20), ("now", 3)):
        api.enrol(name, credential=certificate(days).public_bytes(Encoding.DER).hex())
    expected = [("critical", None, "now"), ("warning", None, "soon")]
    wait_until(lambda: found(api, "certificate_expiring") == expected, "the certificates are read")
    assert (
        api.items("/findings", device="soon")[0]["message"] == "The certificate of soon expires in 20 days."
    )
    assert api.get("/devices/later/contact")["certificate_expires_at"] is not None
    api.delete_device("now")
    assert found(api, "certificate_expiring") == expected[1:]


def test_groups_whose_key_or_sender_ids_run_out_are_found(api, server, lights):
    api.create_group("small", gp_enc_alg="AES-CCM-64-64-128")
    server.database.sql("UPDATE groups SET sender_ids_issued = 250")
    assert found(api, "sender_ids_low") == [("critical", "small", None)]
    assert "5 Sender IDs left" in api.items("/findings")[0]["message"]

    assert found(api, "key_expiring") == []
    server.database.sql(
        """UPDATE groups SET keyed_at = now() - interval '300 days', expires_at = now() + interval '6 days'
           WHERE name = 'lights'"""
    )
    assert found(api, "key_expiring") == [("warning", lights, None)]


async def test_failures_are_found_and_shown_with_their_reason(api, fleet, lights):
    lamp = fleet.raw_device("lamp", identity=EdhocIdentity(kid=b"\x01\x99"))
    assert api.get("/devices/lamp/contact")["last_failure"] is None
    for kid in (b"\x01\x99", b"\x02\x99"):
        for _ in range(3):
            handshake = fleet.stranger(EdhocIdentity(kid=kid)).handshake()
            assert not handshake.send_message_3(handshake.take_message_3()).code.is_successful()
    subjects = {(f["device"], f["address"]) for f in api.items("/findings", kind="handshakes_failing")}
    assert subjects == {("lamp", None), (None, "127.0.0.1")}
    failure = api.get("/devices/lamp/contact")["last_failure"]
    assert failure["detail"]["reason"] in api.items("/findings", device="lamp")[0]["message"]

    assert lamp.request(GET, "/ace-group/lights").code == FORBIDDEN
    assert api.get("/devices/lamp/contact")["last_failure"]["action"] == "request.refused"


async def test_an_operator_of_one_group_learns_nothing_of_another(api, server, fleet, lights):
    api.create_group("blinds")
    lamp = fleet.raw_device("lamp", lights)
    api.grant("blinds", "lamp")
    for group in (lights, "blinds"):
        lamp.join(group)
        api.rekey(group)
    fleet.raw_device("motor", "blinds")
    assert lamp.request(GET, "/ace-group/blinds/nodes/motor").code == FORBIDDEN
    janitor = caller(server, add_token(server, "janitor", "operator", groups=[lights]))

    for path in ("/audit", "/audit/export", "/findings", "/findings/groups", "/devices/lamp/keys"):
        assert "blinds" in api.http.get(path).text
        assert lights in janitor.get(path).text
        assert "blinds" not in janitor.get(path).text
    assert (api.get("/findings/counts")["info"], janitor.get("/findings/counts").json()["info"]) == (3, 1)
    assert sum(bucket["joins"] for bucket in janitor.get("/activity").json()["buckets"]) == 1
    assert janitor.get("/devices/lamp/contact").json()["last_failure"] is None
    assert janitor.get("/devices/motor/contact").status_code == 404
    for path in ("/findings?group=blinds", "/activity?group=blinds", "/audit/checkpoint"):
        assert janitor.get(path).status_code == 403
