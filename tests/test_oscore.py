"""The secure channel (RFC 8613): replay, duplicates, errors and recovery."""

import asyncio

import pytest
from aiocoap import ACK, BAD_OPTION, BAD_REQUEST, CONTENT, GET, POST, UNAUTHORIZED, oscore

from harness.identity import PskIdentity
from harness.joining import JoinRequest
from harness.raw import message

NUM = "/ace-group/lights/num"


@pytest.fixture
def lamp(fleet, lights):
    """A member, on a channel that has carried nothing yet."""
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    lamp.connect()
    return lamp


def accepted(device, piv):
    request = device.protect(GET, NUM, piv=piv)
    response = device.send(request)
    code = response.code if response.opt.oscore is None else request.open(response).code
    assert code in (CONTENT, UNAUTHORIZED)
    return code == CONTENT


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([3, 5, 4], [True, True, True]),
        ([10, 7, 10], [True, True, False]),
        ([0, 0], [True, False]),
        ([5000, 1], [True, False]),
        ([1, 2**8, 2**16, 2**24, 2**32, 2**40 - 2], [True] * 6),
    ],
    ids=["reordered", "repeated", "zero", "behind the window", "every length"],
)
def test_the_replay_window_takes_each_sequence_number_once(lamp, numbers, expected):
    assert [accepted(lamp, piv) for piv in numbers] == expected


def test_a_retransmitted_join_is_a_duplicate_not_a_replay(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join = JoinRequest(lights, lamp.challenge(lights))
    request = lamp.protect(POST, f"/ace-group/{lights}", join.payload)
    datagram = lamp.client.frame(request.outer)
    first = lamp.client.exchange(datagram)
    joined = join.accept(request.open(first))

    lamp.client.send(datagram)
    again = lamp.client.receive().message
    # If the response was separate, the stored reply is the empty acknowledgement.
    assert (again.mtype, again.payload) == (ACK, first.payload if first.mtype == ACK else b"")
    assert api.members(lights)["lamp"]["sender_id"] == joined.sender_id.hex()
    assert api.epoch(lights) == 1


def test_a_slow_join_gets_a_bare_acknowledgement_and_no_key_before_its_commit(server, fleet, lights):
    """Invariant 1."""
    lamp = fleet.raw_device("lamp", lights)
    join = JoinRequest(lights, lamp.challenge(lights))
    request = lamp.protect(POST, f"/ace-group/{lights}", join.payload)
    datagram = lamp.client.frame(request.outer)
    with server.database.locked():
        lamp.client.send(datagram)
        assert lamp.client.receive().datagram == b"\x60\x00" + datagram[2:4]
        assert lamp.client.drain() == []
    assert join.accept(request.open(lamp.client.response_to(datagram))).num == 1


def test_a_forged_request_is_refused_and_does_not_move_the_window(lamp):
    request = lamp.protect(GET, NUM, piv=9000)
    request.outer.payload = request.outer.payload[:-1] + bytes([request.outer.payload[-1] ^ 1])
    response = lamp.send(request)
    assert (response.code, response.opt.oscore) == (BAD_REQUEST, None)
    assert accepted(lamp, 1)


def test_an_unknown_context_gets_an_unprotected_4_01(fleet):
    stranger = fleet.stranger(PskIdentity())
    response = stranger.send(stranger.protect(GET, NUM))
    assert (response.code, response.opt.oscore) == (UNAUTHORIZED, None)


def test_a_malformed_oscore_option_gets_4_02(client):
    for case, option in {
        "reserved flag": "4901 01",
        "Partial IV of 6 bytes": "0e 010203040506 01",
        "truncated Partial IV": "0b 01",
        "truncated ID Context": "19 01 05 aa",
    }.items():
        request = message(POST, "", bytes(40), oscore=bytes.fromhex(option))
        assert client.exchange(client.frame(request)).code == BAD_OPTION, case


def test_an_outer_path_cannot_redirect_a_protected_request(lamp):
    request = lamp.protect(GET, NUM)
    request.outer.opt.uri_path = ["ace-group", "lights", "creds"]
    assert request.open(lamp.send(request)).payload == b"\x01"


async def test_a_device_with_a_pre_shared_secret_joins_and_observes(api, fleet, lights):
    lamp = fleet.device("lamp", lights, identity=PskIdentity())
    await lamp.join(lights)
    watching = await lamp.observe(lights)
    await watching.reaches(api.rekey(lights))


async def test_two_contexts_share_a_recipient_id_and_differ_in_id_context(fleet, lights):
    devices = [
        fleet.device(name, lights, identity=PskIdentity(device_id=b"same", id_context=name.encode()))
        for name in ("lamp", "switch")
    ]
    joined = await asyncio.gather(*(device.join(lights) for device in devices))
    assert [member.node for member in joined] == ["lamp", "switch"]


def test_a_deleted_device_loses_its_channels_at_once(api, lamp):
    channels = [lamp.channel, lamp.handshake().sequential()]
    assert accepted(lamp, 0)
    api.delete_device("lamp")
    for channel in channels:
        lamp.channel = channel
        response = lamp.send(lamp.protect(GET, NUM))
        assert (response.code, response.opt.oscore) == (UNAUTHORIZED, None)


def test_a_device_that_lost_its_counter_gets_back_in_by_edhoc(lamp):
    assert accepted(lamp, 0)
    assert not accepted(lamp, 0)
    lamp.connect()
    assert accepted(lamp, 0)


def test_after_a_crash_a_recorded_request_is_challenged_and_never_served(server, lamp):
    recorded = lamp.protect(GET, NUM)
    assert recorded.open(lamp.send(recorded)).code == CONTENT
    server.restart()

    challenge = recorded.open(lamp.send(recorded))
    assert challenge.code == UNAUTHORIZED
    guess = lamp.protect(GET, NUM, echo=bytes(len(challenge.opt.echo)))
    assert guess.open(lamp.send(guess)).code == UNAUTHORIZED
    assert lamp.request(GET, NUM).code == CONTENT
    assert not accepted(lamp, 0)


@pytest.mark.parametrize("psk", [False, True], ids=["edhoc", "pre-shared"])
def test_the_server_never_repeats_a_partial_iv_across_crashes(server, fleet, lights, psk):
    """Invariant 2."""
    lamp = fleet.raw_device("lamp", lights, identity=PskIdentity() if psk else None)
    lamp.join(lights)
    first_life = len(lamp.client.history)
    for _ in range(3):
        server.restart()
        for _ in range(3):
            assert lamp.request(GET, NUM).code == CONTENT

    def partial_ivs(history):
        protected = {r.datagram: r.message for r in history if r.message.opt.oscore is not None}
        return [oscore.verify_start(outer).get(oscore.COSE_PIV) for outer in protected.values()]

    assert None not in partial_ivs(lamp.client.history[first_life:])
    used = [piv for piv in partial_ivs(lamp.client.history) if piv is not None]
    assert len(set(used)) == len(used) >= 12
