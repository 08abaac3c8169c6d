"""EDHOC (RFC 9528) and its combination with OSCORE (RFC 9668)."""

import cbor2
import pytest
from aiocoap import CHANGED, CONTINUE, GET, POST, Message
from lakers import EADItem, EdhocInitiator

from harness import handshake
from harness.handshake import edhoc_error
from harness.identity import EdhocIdentity
from harness.joining import Challenge
from harness.wire import describe

CREDENTIALS = {
    "by kid": {},
    "by a kid that is no integer": {"kid": b"\xf0"},
    "by a long kid": {"kid": b"lamp"},
    "by value": {"by_value": True},
    "no kid": {"kid": None},
    "no subject": {"kid": b"\x01", "subject": None},
    "x only": {"kid": b"\x02", "x_only": True},
    "nothing but x": {"kid": None, "subject": None, "x_only": True},
}


def message_1(method=3, suites=2, g_x=None, c_i=10):
    g_x = EdhocIdentity().claims[8][1][-2] if g_x is None else g_x
    return handshake.TRUE + b"".join(cbor2.dumps(item) for item in (method, suites, g_x, c_i))


@pytest.mark.parametrize("combined", [True, False], ids=["combined", "sequential"])
async def test_every_shape_of_credential_authenticates(fleet, lights, combined):
    for number, (shape, options) in enumerate(CREDENTIALS.items()):
        name = f"device-{number}"
        device = fleet.device(name, lights, identity=EdhocIdentity(**options), combined=combined)
        assert (await device.join(lights)).node == name, shape


def test_a_credential_is_used_byte_for_byte(fleet, lights):
    identity = EdhocIdentity()
    # The claims out of canonical order, under a map header that is longer than it need be.
    claims = b"".join(cbor2.dumps(item) for item in (8, identity.claims[8], 2, "lamp"))
    identity.credential = b"\xb8\x02" + claims
    assert fleet.raw_device("lamp", lights, identity=identity).join(lights).node == "lamp"


async def test_devices_with_the_same_kid_are_told_apart(fleet, lights):
    devices = [fleet.device(f"lamp-{n}", lights, identity=EdhocIdentity(kid=b"\x01")) for n in range(3)]
    for device in reversed(devices):
        assert (await device.join(lights)).node == device.name


async def test_aiocoap_as_shipped_keeps_its_observation_while_it_makes_new_channels(api, fleet, lights):
    lamp = fleet.device("lamp", lights, as_shipped=True)
    await lamp.join(lights)
    watching = await lamp.observe(lights)
    for _ in range(20):
        assert await lamp.get(f"/ace-group/{lights}/num") == 1
    await watching.reaches(api.rekey(lights))


def test_the_managers_credential_is_one_that_aiocoap_accepts(api):
    claims = cbor2.loads(api.edhoc_credential())
    assert set(claims) <= {2, 8}
    assert 3 not in claims[8][1]


def test_handshakes_of_one_peer_overlap_and_never_share_a_recipient_id(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.connect()
    first, second = lamp.handshake(), lamp.handshake()
    assert len({bytes(lamp.channel.sender_id), first.c_r, second.c_r}) == 3
    for channel in (second.sequential(), first.combined(), lamp.channel):
        lamp.channel = channel
        assert lamp.challenge(lights).n_s


def test_c_r_differs_from_c_i_and_from_every_live_id(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.connect()
    taken = {bytes(lamp.channel.sender_id)}
    for c_i in [*range(0x18), *range(0x20, 0x38)]:
        c_r = lamp.handshake(bytes([c_i])).c_r
        assert c_r not in taken | {bytes([c_i])}
        assert len(c_r) <= 7
        taken.add(c_r)


def test_a_bad_message_1_gets_an_edhoc_error(client):
    assert handshake.post(client, message_1()).code == CHANGED
    critical_ead = EdhocInitiator().prepare_message_1(b"\x01", [EADItem(23, is_critical=True)])
    for case, payload in {
        "unknown method": message_1(method=9),
        "point off the curve": message_1(g_x=(1).to_bytes(32)),
        "coordinate past the field": message_1(g_x=b"\xff" * 32),
        "short key": message_1(g_x=bytes(31)),
        "overlong C_I": message_1(c_i=bytes(8)),
        "truncated": message_1()[:-5],
        "unknown critical EAD": handshake.TRUE + critical_ead,
    }.items():
        code, text = edhoc_error(handshake.post(client, payload))
        assert (code, type(text)) == (1, str), case


def test_an_unknown_suite_is_answered_with_the_supported_ones(client):
    code, suites = edhoc_error(handshake.post(client, message_1(suites=23)))
    assert code == 2
    assert 2 in (suites if isinstance(suites, list) else [suites])


@pytest.mark.parametrize(
    "spoil", [lambda m: m[:-3], lambda m: m[:-1] + bytes([m[-1] ^ 1])], ids=["truncated", "altered"]
)
def test_a_bad_message_3_gets_an_edhoc_error(fleet, lights, spoil):
    lamp = fleet.raw_device("lamp", lights)
    attempt = lamp.handshake()
    assert edhoc_error(attempt.send_message_3(spoil(attempt.take_message_3())))[0] == 1
    assert lamp.join(lights).node == "lamp"


def test_a_device_that_is_not_enrolled_gets_no_channel(fleet):
    fleet.raw_device("lamp", identity=EdhocIdentity(kid=b"\x01"))
    for identity in (EdhocIdentity(kid=b"\x01"), EdhocIdentity(kid=b"\x02"), EdhocIdentity(by_value=True)):
        attempt = fleet.stranger(identity).handshake()
        assert edhoc_error(attempt.send_message_3(attempt.take_message_3()))[0] in (1, 3)


def test_a_combined_request_with_a_bad_message_3_gets_an_unprotected_edhoc_error(fleet, lights):
    stranger = fleet.stranger(EdhocIdentity())
    stranger.channel = stranger.handshake().combined()
    response = stranger.send(stranger.protect(GET, f"/ace-group/{lights}"))
    assert response.opt.oscore is None
    assert edhoc_error(response)[0] in (1, 3)


def test_a_combined_request_may_come_in_outer_blocks(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.channel = lamp.handshake().combined()
    request = lamp.protect(POST, f"/ace-group/{lights}")
    body, options = request.outer.payload, {"oscore": request.outer.opt.oscore, "edhoc": True}
    for start in range(0, len(body), 16):
        more = start + 16 < len(body)
        block = Message(code=POST, payload=body[start : start + 16], block1=(start // 16, more, 0), **options)
        response = lamp.client.exchange(lamp.client.frame(block))
        assert (response.code == CONTINUE) == more, describe(response)
    assert Challenge.read(request.open(response)).n_s
