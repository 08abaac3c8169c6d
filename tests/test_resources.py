"""The resources beneath /ace-group (RFC 9594, section 4; the -21 draft, sections 8 and 9)."""

import secrets
import time

import cbor2
import pytest
from aiocoap import (
    BAD_REQUEST,
    CHANGED,
    CONTENT,
    DELETE,
    FETCH,
    FORBIDDEN,
    GET,
    METHOD_NOT_ALLOWED,
    NOT_FOUND,
    PATCH,
    POST,
    PUT,
    SERVICE_UNAVAILABLE,
)
from aiocoap.numbers.codes import iPATCH
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from harness.group_key import ED25519, EDDSA, ES256, P256, X25519, GroupKey, verify_signature
from harness.joining import JoinRequest
from harness.wire import SENDER_ROLES, ErrorId, Key, Param, describe, error_id, role_mask

G = "/ace-group/lights"
METHODS = {"G": GET, "F": FETCH, "P": POST, "U": PUT, "A": PATCH, "I": iPATCH, "D": DELETE}
# The draft's table "Permitted CoAP Methods": sender, monitor, verifier, other. The verifier's POST to
# the group, which cannot make it join as such, is refused since it has no other role. Leaving is last.
PERMITTED = {
    "/ace-group": ("F", "F", "F", "F"),
    f"{G}/active": ("G", "G", "", ""),
    f"{G}/verif-data": ("", "", "G", ""),
    f"{G}/creds": ("GF", "GF", "GF", ""),
    f"{G}/kdc-cred": ("G", "G", "F", ""),
    f"{G}/stale-sids": ("F", "F", "", ""),
    f"{G}/policies": ("G", "G", "", ""),
    f"{G}/num": ("G", "G", "", ""),
    f"{G}/nodes/lamp/cred": ("P", "", "", ""),
    f"{G}/nodes/lamp": ("GPD", "GD", "", ""),
}


def cbor(fields):
    return cbor2.dumps({int(label): value for label, value in fields.items()})


def content(response):
    assert response.code == CONTENT, describe(response)
    return cbor2.loads(response.payload)


def refusal(response):
    return response.code, error_id(response)


def join(device, roles, group="lights"):
    request = JoinRequest(group, device.challenge(group), roles)
    request.ask_for_no_credentials()
    return request.accept(device.submit(request))


def credential_update(device, key=None):
    """A proof for a new credential covers the same input as that of a join."""
    fields = JoinRequest("lights", device.challenge("lights"), key=key).fields
    return {label: fields[label] for label in (Param.CLIENT_CRED, Param.CNONCE, Param.CLIENT_CRED_VERIFY)}


@pytest.mark.parametrize(
    ("column", "roles", "joins"),
    [
        (0, SENDER_ROLES, True),
        (0, ["requester"], True),
        (0, ["responder"], True),
        (1, ["monitor"], True),
        (2, ["verifier"], False),
        (3, SENDER_ROLES, False),
        (3, None, False),
    ],
    ids=["sender", "requester", "responder", "monitor", "verifier", "candidate", "ungranted"],
)
def test_each_role_may_do_what_the_table_permits_and_nothing_else(api, fleet, lights, column, roles, joins):
    fleet.raw_device("switch", lights).join(lights)
    lamp = fleet.raw_device("lamp", roles and lights, roles)
    if joins:
        join(lamp, roles)
    payloads = {
        (FETCH, "ace-group"): cbor({0: [b"\x00"]}),
        (FETCH, "creds"): cbor({Param.GET_CREDS: [True, [role_mask(["requester"])], []]}),
        (FETCH, "kdc-cred"): cbor({Param.CNONCE: bytes(8)}),
        (FETCH, "stale-sids"): cbor2.dumps(0),
    }
    if column == 0:
        fields = JoinRequest(lights, lamp.challenge(lights), roles).fields
        payloads[POST, "cred"] = cbor({label: fields[label] for label in (5, 6, 24)})

    for path, row in {G: ("G", "G", "", ""), **PERMITTED}.items():
        for letter, method in METHODS.items():
            if (path, method) == (G, POST):
                continue
            response = lamp.request(method, path, payloads.get((method, path.split("/")[-1]), b""))
            case = f"{method} {path}: {describe(response)}"
            if letter in row[column]:
                assert response.code.is_successful(), case
            elif letter not in "".join(row):
                assert response.code == METHOD_NOT_ALLOWED, case
            elif row[0].count(letter) == 0:
                assert refusal(response) == (FORBIDDEN, ErrorId.VERIFIERS_ONLY), case
            elif joins:
                assert refusal(response) == (BAD_REQUEST, ErrorId.INCONSISTENT_ROLES), case
            else:
                assert refusal(response) == (FORBIDDEN, ErrorId.MEMBERS_ONLY), case
    if roles in (None, ["verifier"]):
        assert lamp.request(POST, G).code == FORBIDDEN
    else:
        assert [join(lamp, roles).rejoined for _ in range(2)] == [False, True]


def test_a_node_is_only_its_own_devices(fleet, lights):
    lamp, switch = fleet.raw_device("lamp", lights), fleet.raw_device("switch", lights)
    lamp.join(lights)
    switch.join(lights)
    for method, path in [(GET, "switch"), (POST, "switch"), (DELETE, "switch"), (POST, "switch/cred")]:
        assert lamp.request(method, f"{G}/nodes/{path}").code == FORBIDDEN
    assert lamp.request(GET, f"{G}/other").code == NOT_FOUND


def test_names_are_found_by_the_current_gid_alone(api, fleet, lights):
    old = bytes.fromhex(api.get("/groups/lights")["gid"])
    api.rekey(lights)
    gid, lamp = bytes.fromhex(api.get("/groups/lights")["gid"]), fleet.raw_device("lamp")
    assert content(lamp.request(FETCH, "/ace-group", cbor({0: [old, gid]}))) == {
        0: [gid],
        1: [lights],
        2: [G],
    }
    assert content(lamp.request(FETCH, "/ace-group", cbor({0: [old]}))) == b""
    for payload in (b"", cbor({0: 1}), cbor({0: [gid] * 65})):
        assert lamp.request(FETCH, "/ace-group", payload).code == BAD_REQUEST


def test_credentials_are_filtered_by_role_and_by_sender_id(fleet, lights):
    roles = {"asks": ["requester"], "answers": ["responder"], "both": SENDER_ROLES, "logs": ["monitor"]}
    devices = {name: fleet.raw_device(name, lights, own) for name, own in roles.items()}
    members = {name: join(device, roles[name]) for name, device in devices.items()}
    ids = {name: member.sender_id for name, member in members.items()}

    def names(response):
        fields = content(response)
        assert fields[Param.NUM] == 4
        listed = zip(
            *(fields[p] for p in (Param.PEER_IDENTIFIERS, Param.CREDS, Param.PEER_ROLES)), strict=True
        )
        known = {(ids[n], m.key.credential, role_mask(roles[n])): n for n, m in members.items() if m.key}
        return {known[entry] for entry in listed}

    def fetch(include, combinations, sender_ids):
        get_creds = [include, [role_mask(c) for c in combinations], sender_ids]
        return devices["logs"].request(FETCH, f"{G}/creds", cbor({Param.GET_CREDS: get_creds}))

    assert names(devices["logs"].request(GET, f"{G}/creds")) == {"asks", "answers", "both"}
    assert names(fetch(True, [["requester"]], [])) == {"asks", "both"}
    assert names(fetch(True, [SENDER_ROLES], [])) == {"both"}
    assert names(fetch(True, [["requester"], ["responder"]], [])) == {"asks", "answers", "both"}
    assert names(fetch(True, [], [ids["asks"], b"unknown id"])) == {"asks"}
    assert names(fetch(True, [SENDER_ROLES], [ids["answers"]])) == {"answers", "both"}
    assert names(fetch(False, [], [ids["asks"]])) == {"answers", "both"}
    assert names(fetch(False, [["requester"]], [ids["both"]])) == {"asks"}
    assert content(fetch(True, [], [b"\x77"])) == b""
    assert fetch(True, [], []).code == BAD_REQUEST


def test_a_member_reads_the_managers_proof_the_policies_and_the_keys_lifetime(api, fleet):
    api.create_group("lights", key_lifetime=7200, check_interval=600, expiration_delta=60)
    lamp = fleet.raw_device("lamp", "lights")
    request = JoinRequest("lights", lamp.challenge("lights"))
    response = lamp.submit(request)
    joined = request.accept(response)
    proof = content(lamp.request(GET, f"{G}/kdc-cred"))
    signed = cbor2.dumps(request.n_c) + cbor2.dumps(proof[Param.KDC_NONCE])
    assert proof[Param.KDC_CRED] == joined.manager_credential
    verify_signature(joined.manager_credential, signed, proof[Param.KDC_CRED_VERIFY])
    assert content(lamp.request(GET, f"{G}/policies")) == {Param.GROUP_POLICIES: {1: 600, 2: 60}}
    assert cbor2.loads(response.payload)[Param.GROUP_POLICIES] == {1: 600, 2: 60}
    key = content(lamp.request(GET, G))
    assert 7000 < key[Param.EXI] <= 7200
    assert abs(key[Param.EXP] - time.time() - key[Param.EXI]) < 100
    assert Key.SENDER_ID not in key[Param.KEY]


def test_a_verifier_gets_what_checks_signatures_and_no_more(api, fleet, lights):
    member = fleet.raw_device("lamp", lights).join(lights)
    verifier, n_c = fleet.raw_device("gateway", lights, ["verifier"]), secrets.token_bytes(8)
    data = content(verifier.request(GET, f"{G}/verif-data"))
    assert (data[Param.NUM], data[Param.KEY][Key.CONTEXT_ID]) == (member.num, member.gid)
    assert not {Key.MS, Key.SALT, Key.SENDER_ID} & set(data[Param.KEY])
    info = cbor2.dumps([b"", member.gid, member.material[Key.GP_ENC_ALG], "SEKey", 16])
    assert data[Param.SIGN_ENC_KEY] == HKDF(SHA256(), 16, b"", info).derive(member.master_secret)
    proof = content(verifier.request(FETCH, f"{G}/kdc-cred", cbor({Param.CNONCE: n_c})))
    signed = cbor2.dumps(n_c) + cbor2.dumps(proof[Param.KDC_NONCE])
    verify_signature(member.manager_credential, signed, proof[Param.KDC_CRED_VERIFY])
    assert verifier.request(FETCH, f"{G}/kdc-cred", cbor({})).code == BAD_REQUEST

    api.create_group("paired", mode="pairwise")
    api.grant("paired", "gateway", ["verifier"])
    for method, resource in [(GET, "verif-data"), (FETCH, "kdc-cred")]:
        response = verifier.request(method, f"/ace-group/paired/{resource}")
        assert refusal(response) == (BAD_REQUEST, ErrorId.NO_SIGNATURES)


def test_stale_sender_ids_are_kept_for_as_many_epochs_as_the_group_says(api, fleet):
    api.create_group("lights", rekey_on_join=False, stale_sets=3)
    lamp, switch = fleet.raw_device("lamp", "lights"), fleet.raw_device("switch", "lights")
    first, evicted = lamp.join("lights").sender_id, switch.join("lights").sender_id
    renewal = lamp.request(POST, f"{G}/nodes/lamp")
    [(label, renewed)] = cbor2.loads(renewal.payload).items()
    assert (renewal.code, label, api.epoch("lights")) == (CHANGED, Param.GROUP_SENDER_ID, 0)
    assert content(lamp.request(GET, f"{G}/nodes/lamp"))[Param.KEY][Key.SENDER_ID] == renewed != first
    api.rekey("lights")
    api.evict("lights", "switch")

    def stale(version):
        return lamp.request(FETCH, f"{G}/stale-sids", cbor2.dumps(version), content_format=60)

    assert sorted(content(stale(0))) == [first, evicted]
    assert content(stale(1)) == [evicted]
    assert {stale(version).code for version in (2, 2**64 - 1, -1, "0")} == {BAD_REQUEST}
    api.rekey("lights")
    assert (stale(0).code, stale(0).payload, content(stale(2))) == (CONTENT, b"", [])


def test_a_member_replaces_its_credential_with_a_fresh_proof_for_a_key_of_its_own(api, fleet, lights):
    lamp, switch = fleet.raw_device("lamp", lights), fleet.raw_device("switch", lights)
    joined, other = lamp.join(lights), switch.join(lights)

    def upload(fields):
        return lamp.request(POST, f"{G}/nodes/lamp/cred", cbor(fields))

    foreign = GroupKey.generate(EDDSA, ED25519).credential
    for spoiled, error in [
        ({Param.CLIENT_CRED_VERIFY: b""}, ErrorId.INVALID_PROOF),
        ({Param.CLIENT_CRED: foreign}, ErrorId.INVALID_PROOF),
        ({Param.CLIENT_CRED: GroupKey.generate(ES256, P256).credential}, ErrorId.INCOMPATIBLE_CREDENTIAL),
    ]:
        assert refusal(upload(credential_update(lamp) | spoiled)) == (BAD_REQUEST, error)
    assert error_id(upload(credential_update(lamp, other.key))) == ErrorId.INCOMPATIBLE_CREDENTIAL
    update = credential_update(lamp)
    assert upload(update).code == CHANGED
    assert error_id(upload(update)) == ErrorId.INVALID_PROOF
    other.learn_peers(content(switch.request(GET, f"{G}/creds")))
    assert (other.peers, api.epoch(lights)) == ({joined.sender_id: update[Param.CLIENT_CRED]}, 2)


def test_an_inactive_group_tells_observers_and_takes_no_changes_but_leaving(api, fleet, lights):
    lamp, switch = fleet.raw_device("lamp", lights), fleet.raw_device("switch", lights)
    lamp.join(lights)
    late, update = JoinRequest(lights, switch.challenge(lights)), cbor(credential_update(lamp))
    watching = lamp.observe(f"{G}/active")
    for active in (False, True, False):
        api.call("PATCH", "/groups/lights", 200, json={"active": active})
        assert content(lamp.notification(watching)) is active
    for response in (
        switch.submit(late),
        lamp.request(POST, f"{G}/nodes/lamp"),
        lamp.request(POST, f"{G}/nodes/lamp/cred", update),
    ):
        assert refusal(response) == (SERVICE_UNAVAILABLE, ErrorId.GROUP_INACTIVE)
    assert content(lamp.request(GET, G))[Param.NUM] == 1
    assert lamp.request(DELETE, f"{G}/nodes/lamp").code.is_successful()


def test_an_observer_of_its_node_hears_of_rekeys_eviction_and_deletion(api, fleet, lights):
    lamp, switch = fleet.raw_device("lamp", lights), fleet.raw_device("switch", lights)
    joined, _ = lamp.join(lights), switch.join(lights)
    staying, going = lamp.observe(f"{G}/nodes/lamp"), switch.observe(f"{G}/nodes/switch")
    api.evict(lights, "switch")
    assert refusal(switch.notification(going)) == (NOT_FOUND, ErrorId.MEMBERSHIP_TERMINATED)
    rekey = content(lamp.notification(staying))
    assert (rekey[Param.NUM], rekey[Param.KEY][Key.SENDER_ID]) == (3, joined.sender_id)
    api.call("DELETE", "/groups/lights", 204)
    assert refusal(lamp.notification(staying)) == (NOT_FOUND, ErrorId.GROUP_DELETED)
    assert {lamp.request(method, G).code for method in (GET, POST)} == {NOT_FOUND}


def test_members_talk_in_a_group_whose_two_modes_differ_in_key_and_nonce_length(api, fleet):
    api.create_group("lights", gp_enc_alg="A256GCM", alg="AES-CCM-64-64-128", rekey_on_join=False)
    devices = [fleet.raw_device(name, "lights") for name in ("lamp", "switch")]
    lamp, switch = (device.join("lights") for device in devices)
    assert (lamp.material[Key.GP_ENC_ALG], lamp.material[Key.ALG], len(lamp.master_secret)) == (3, 12, 32)
    for member in (lamp, switch):
        member.learn_peers(content(devices[0].request(GET, f"{G}/creds")))
    assert lamp.unprotect(switch.protect(b"on")) == b"on"


def test_weak_and_small_order_keys_are_refused(api, fleet, lights):
    api.create_group("paired", mode="pairwise")
    api.create_group("nist", sign_alg="ES256")
    lamp, p = fleet.raw_device("lamp"), 2**255 - 19
    order_8 = "e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800"

    def okp(algorithm, curve, *values):
        return [{1: 1, 3: algorithm, -1: curve, -2: value.to_bytes(32, "little")} for value in values]

    for group, keys in {
        "lights": okp(EDDSA, ED25519, 0, 1, p - 1, p + 1, 2),
        "paired": okp(-27, X25519, 0, 1, p - 1, p, int.from_bytes(bytes.fromhex(order_8), "little")),
        "nist": [{1: 2, 3: ES256, -1: P256, -2: x, -3: x} for x in (bytes(32), b"\x01" * 32)],
    }.items():
        api.grant(group, "lamp")
        for key in keys:
            request = JoinRequest(group, lamp.challenge(group))
            request.fields[Param.CLIENT_CRED] = cbor2.dumps({8: {1: key}})
            assert refusal(lamp.submit(request)) == (BAD_REQUEST, ErrorId.INCOMPATIBLE_CREDENTIAL), key


def test_a_key_that_another_member_uses_is_refused_under_any_subject(api, fleet, lights):
    key = fleet.raw_device("lamp", lights).join(lights).key
    switch = fleet.raw_device("switch", lights)
    request = JoinRequest(lights, switch.challenge(lights), key=GroupKey(EDDSA, key.private, "switch"))
    assert refusal(switch.submit(request)) == (BAD_REQUEST, ErrorId.INCOMPATIBLE_CREDENTIAL)
    assert (set(api.members(lights)), api.epoch(lights)) == ({"lamp"}, 1)


def test_a_replayed_proof_is_refused_and_recorded_and_changes_nothing(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    request = JoinRequest(lights, lamp.challenge(lights))
    sender_id = request.accept(lamp.submit(request)).sender_id
    assert refusal(lamp.submit(request)) == (BAD_REQUEST, ErrorId.INVALID_PROOF)
    assert "used before" in api.items("/audit", action="join.refused")[0]["detail"]["reason"]
    assert (api.members(lights)["lamp"]["sender_id"], api.epoch(lights)) == (sender_id.hex(), 1)


def test_a_member_joins_again_without_a_proof_only_with_its_stored_credential(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    first = lamp.join(lights)
    for credential, code in [(b"", CHANGED), (first.key.credential, CHANGED), (b"\xa0", BAD_REQUEST)]:
        request = JoinRequest(lights, None, key=first.key)
        del request.fields[Param.CLIENT_CRED_VERIFY]
        request.fields[Param.CLIENT_CRED] = credential
        assert lamp.submit(request).code == code


def test_when_sender_ids_run_out_devices_get_error_4_and_the_operator_is_told_once(server, api, fleet):
    """Invariant 3: those that were given up are not used again."""
    server.flags += ["--join-allowance", "0"]
    server.restart()
    api.create_group("lights", gp_enc_alg="AES-CCM-64-64-128")
    lamp, switch = fleet.raw_device("lamp", "lights"), fleet.raw_device("switch", "lights")
    ids = {lamp.join("lights").sender_id}
    for _ in range(254):
        ids.add(cbor2.loads(lamp.request(POST, f"{G}/nodes/lamp").payload)[Param.GROUP_SENDER_ID])
    assert ids == {bytes([n]) for n in range(1, 256)}
    late = JoinRequest("lights", switch.challenge("lights"))
    for response in (lamp.request(POST, f"{G}/nodes/lamp"), switch.submit(late)):
        assert refusal(response) == (SERVICE_UNAVAILABLE, ErrorId.NO_SENDER_IDS)
    assert [record["group"] for record in api.items("/audit", action="group.sender_ids_exhausted")] == [
        "lights"
    ]
    assert server.log.count("no Sender IDs are left") == 1
    assert join(fleet.raw_device("logger", "lights", ["monitor"]), ["monitor"]).sender_id is None
