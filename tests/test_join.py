"""Joining a group (draft-ietf-ace-key-groupcomm-oscore-21, section 6), and every way to be refused."""

import asyncio
import dataclasses

import cbor2
import pytest
from aiocoap import BAD_REQUEST, FORBIDDEN, NOT_FOUND, POST, UNSUPPORTED_CONTENT_FORMAT

from harness.group_key import ED25519, EDDSA, ES256, P256, GroupKey
from harness.identity import EdhocIdentity
from harness.joining import Challenge, JoinRequest
from harness.wire import ErrorId, Key, Param, error_id, role_mask

GROUP_MODE = {Key.GP_ENC_ALG, Key.SIGN_ALG, Key.SIGN_PARAMS}
PAIRWISE_MODE = {Key.ALG, Key.ECDH_ALG, Key.ECDH_PARAMS}


@pytest.fixture
def lamp(api, fleet, lights):
    """A device whose every attempt must leave the group as it was."""
    yield fleet.raw_device("lamp", lights)
    assert (api.epoch(lights), api.members(lights)) == (0, {})


def refusal(response):
    assert response.code == BAD_REQUEST
    return error_id(response)


@pytest.mark.parametrize("sign_alg", ["EdDSA", "ES256"])
@pytest.mark.parametrize(
    ("mode", "parameters", "hints"),
    [
        ("both", GROUP_MODE | PAIRWISE_MODE, {Param.SIGN_INFO, Param.ECDH_INFO}),
        ("group", GROUP_MODE, {Param.SIGN_INFO}),
        ("pairwise", PAIRWISE_MODE, {Param.ECDH_INFO, Param.KDC_DH_CREDS}),
    ],
    ids=["both", "group", "pairwise"],
)
async def test_a_device_learns_what_the_groups_mode_needs(api, fleet, sign_alg, mode, parameters, hints):
    api.create_group("lights", sign_alg=sign_alg, mode=mode)
    lamp = fleet.device("lamp", "lights")
    assert set(cbor2.loads((await lamp.request(POST, "/ace-group/lights")).payload)) == {
        Param.KDCCHALLENGE,
        *hints,
    }
    joined = await lamp.join("lights")
    assert set(joined.material) & (GROUP_MODE | PAIRWISE_MODE) == parameters
    assert not joined.rejoined
    member = api.members("lights")["lamp"]
    assert (member["sender_id"], sorted(member["roles"])) == (
        joined.sender_id.hex(),
        ["requester", "responder"],
    )
    assert api.get("/groups/lights")["gid"] == joined.gid.hex()


async def test_a_monitor_needs_no_credential_and_gets_no_sender_id(api, fleet, lights):
    lamp = await fleet.device("lamp", lights).join(lights)
    monitor = await fleet.device("logger", lights, ["monitor"]).join(lights, ["monitor"], empty_proof=True)
    assert monitor.sender_id is None
    assert monitor.peers == {lamp.sender_id: lamp.key.credential}
    assert api.members(lights)["logger"]["sender_id"] is None


async def test_a_device_whose_edhoc_key_is_its_group_key_joins_in_two_round_trips(api, fleet):
    api.create_group("lights", sign_alg="ES256")
    lamp = fleet.device("lamp", "lights")
    joined = await lamp.join("lights", key=GroupKey.shared_with(lamp.identity), empty_proof=True)
    assert (joined.num, lamp.channel.sender_sequence_number) == (1, 1)


def test_an_empty_proof_for_any_other_key_is_refused(api, fleet):
    api.create_group("lights", sign_alg="ES256")
    lamp, switch = fleet.raw_device("lamp", "lights"), fleet.raw_device("switch", "lights")
    for identity in (EdhocIdentity(), switch.identity):
        join = JoinRequest("lights", None, key=GroupKey.shared_with(identity))
        assert refusal(lamp.submit(join)) == ErrorId.INVALID_PROOF


def test_the_challenge_belongs_to_the_device_not_to_the_channel(fleet, lights):
    lamp, switch = fleet.raw_device("lamp", lights), fleet.raw_device("switch", lights)
    join = JoinRequest(lights, lamp.challenge(lights))
    switch.challenge(lights)
    assert refusal(switch.submit(join)) == ErrorId.INVALID_PROOF
    lamp.connect()
    assert join.accept(lamp.submit(join)).node == "lamp"


def test_a_proof_without_a_challenge_is_answered_with_one(lamp):
    join = JoinRequest("lights", Challenge(bytes(8), EDDSA, ED25519))
    assert len(Challenge.read(lamp.submit(join)).n_s) >= 8


@pytest.mark.parametrize("settings", [{}, {"sign_alg": "ES256"}, {"mode": "pairwise"}], ids=str)
def test_a_wrong_proof_is_refused(api, fleet, settings):
    api.create_group("lights", **settings)
    lamp = fleet.raw_device("lamp", "lights")
    over_another_challenge = JoinRequest(
        "lights", dataclasses.replace(lamp.challenge("lights"), n_s=bytes(8))
    )
    assert refusal(lamp.submit(over_another_challenge)) == ErrorId.INVALID_PROOF
    truncated = JoinRequest("lights", lamp.challenge("lights"))
    truncated.fields[Param.CLIENT_CRED_VERIFY] = truncated.fields[Param.CLIENT_CRED_VERIFY][:-1]
    assert refusal(lamp.submit(truncated)) == ErrorId.INVALID_PROOF
    assert api.members("lights") == {}


def test_a_credential_that_does_not_suit_the_group_is_refused(lamp):
    def ed25519(x):
        return cbor2.dumps({8: {1: {1: 1, 3: EDDSA, -1: ED25519, -2: x}}})

    for case, credential in {
        "another curve": GroupKey.generate(ES256, P256).credential,
        "not CBOR": b"\xff\xff",
        "no key": cbor2.dumps({2: "lamp"}),
        "short key": ed25519(bytes(31)),
        "y = 1, which has no Montgomery form": ed25519(b"\x01" + bytes(31)),
    }.items():
        join = JoinRequest("lights", lamp.challenge("lights"))
        join.fields[Param.CLIENT_CRED] = credential
        assert refusal(lamp.submit(join)) == ErrorId.INCOMPATIBLE_CREDENTIAL, case


def test_a_malformed_join_request_gets_4_00(lamp):
    for missing in (Param.SCOPE, Param.CNONCE, Param.CLIENT_CRED, Param.CLIENT_CRED_VERIFY):
        join = JoinRequest("lights", lamp.challenge("lights"))
        del join.fields[missing]
        assert lamp.submit(join).code == BAD_REQUEST, missing
    for payload in (b"\xff", b"\x80", b"\xa1\x03", b"\xa1\x03\x01", b"\x81" * 900, b"\xbb" + b"\xff" * 8):
        assert lamp.request(POST, "/ace-group/lights", payload).code == BAD_REQUEST, payload


def test_another_content_format_gets_4_15(lamp):
    payload = JoinRequest("lights", lamp.challenge("lights")).payload
    response = lamp.request(POST, "/ace-group/lights", payload, content_format=60)
    assert response.code == UNSUPPORTED_CONTENT_FORMAT


def test_a_scope_for_another_group_is_refused(lamp):
    join = JoinRequest("blinds", lamp.challenge("lights"))
    assert lamp.request(POST, "/ace-group/lights", join.payload).code in (BAD_REQUEST, FORBIDDEN)


def test_a_monitor_cannot_also_send(lamp):
    join = JoinRequest("lights", lamp.challenge("lights"))
    join.fields[Param.SCOPE] = cbor2.dumps(["lights", role_mask(["requester", "monitor"])])
    assert lamp.submit(join).code == BAD_REQUEST


def test_a_join_is_judged_by_todays_grant(api, lamp):
    """Invariant 6."""
    join = JoinRequest("lights", lamp.challenge("lights"))
    api.grant("lights", "lamp", ["responder"])
    assert lamp.submit(join).code == FORBIDDEN


def test_a_device_without_a_grant_cannot_join(api, lamp):
    api.create_group("blinds")
    assert lamp.request(POST, "/ace-group/blinds").code == FORBIDDEN
    assert lamp.request(POST, "/ace-group/missing").code in (FORBIDDEN, NOT_FOUND)


async def test_without_rekey_on_join_members_share_the_first_key(api, fleet):
    api.create_group("lights", rekey_on_join=False)
    first, second = [await fleet.device(name, "lights").join("lights") for name in ("lamp", "switch")]
    assert (first.num, first.master_secret) == (second.num, second.master_secret)
    assert api.epoch("lights") == 0


async def test_joins_that_arrive_during_a_commit_share_an_epoch(server, api, fleet, lights):
    """Invariants 3 and 5."""
    founder = fleet.device("founder", lights)
    old_secret = (await founder.join(lights)).master_secret
    watching = await founder.observe(lights)
    devices = [fleet.device(f"lamp-{number}", lights) for number in range(12)]
    joins = [JoinRequest(lights, await device.challenge(lights)) for device in devices]
    with server.database.locked():
        pending = asyncio.gather(*(d.submit(join) for d, join in zip(devices, joins, strict=True)))
        await asyncio.sleep(1)
    members = [join.accept(response) for join, response in zip(joins, await pending, strict=True)]

    assert len({member.sender_id for member in [*members, founder.groups[lights]]}) == 13
    assert old_secret not in {member.master_secret for member in members}
    assert api.epoch(lights) == 1 + len({member.num for member in members}) < 13
    await watching.reaches(api.epoch(lights))
