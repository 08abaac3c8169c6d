"""The CoAP message layer (RFC 7252) and discovery (RFC 6690), as a stranger sees them."""

import random

import pytest
from aiocoap import (
    ACK,
    BAD_OPTION,
    CONTENT,
    DELETE,
    EMPTY,
    FETCH,
    GET,
    METHOD_NOT_ALLOWED,
    NON,
    NOT_ACCEPTABLE,
    NOT_FOUND,
    POST,
    PROXYING_NOT_SUPPORTED,
    PUT,
    RST,
    UNAUTHORIZED,
    Code,
    OptionNumber,
)
from aiocoap.optiontypes import OpaqueOption
from aiocoap.util.linkformat import parse
from lakers import EdhocInitiator

from harness import handshake
from harness.raw import message
from harness.wire import LINK_FORMAT

CORE = "/.well-known/core"

# Confirmable, with message ID 0x0007.
FORMAT_ERRORS = {
    "token length 9": "49 01 0007 010203040506070809",
    "truncated token": "44 01 0007 0102",
    "bare payload marker": "40 01 0007 ff",
    "empty message with a token": "41 00 0007 aa",
    "empty message with a payload": "40 00 0007 ff aa",
    "option delta 15": "40 01 0007 f1 00",
    "option length 15": "40 01 0007 1f 00",
    "truncated option": "40 01 0007 b5 6162",
    "truncated extended delta": "40 01 0007 e0 00",
    "reserved code class": "40 20 0007",
    "response to nothing": "41 45 0007 aa",
}
IGNORED = {
    "no bytes": "",
    "short header": "40 01 00",
    "version 0": "00 01 0007",
    "version 2": "80 01 0007",
    "stray acknowledgement": "60 00 0007",
    "stray reset": "70 00 0007",
    "request in an acknowledgement": "60 01 0007",
    "malformed reset": "71 00 0007 aa",
}


def links(client, *query):
    blocks = [client.request(GET, CORE, uri_query=query)]
    while (block := blocks[-1].opt.block2) is not None and block.more:
        following = (block.block_number + 1, False, block.size_exponent)
        blocks.append(client.request(GET, CORE, uri_query=query, block2=following))
    assert {(block.code, block.opt.content_format) for block in blocks} == {(CONTENT, LINK_FORMAT)}
    return {link.href for link in parse(b"".join(block.payload for block in blocks).decode()).links}


def test_a_ping_gets_a_reset(client):
    reply = client.ping()
    assert (reply.mtype, reply.code) == (RST, EMPTY)


def test_a_confirmable_message_with_a_format_error_gets_a_reset(client):
    for number, (case, text) in enumerate(FORMAT_ERRORS.items()):
        datagram = bytearray.fromhex(text)
        datagram[3] = number
        client.send(datagram)
        assert client.receive().datagram == bytes([0x70, 0, 0, number]), case


def test_what_cannot_be_rejected_is_ignored(client):
    for text in IGNORED.values():
        client.send(bytes.fromhex(text))
    client.ping()
    assert client.drain() == []


def test_a_response_matches_its_requests_type_and_token(client):
    reply = client.exchange(client.frame(message(GET, "/missing"), mid=9, token=b"8 bytes!"))
    assert (reply.mtype, reply.mid, reply.token, reply.code) == (ACK, 9, b"8 bytes!", NOT_FOUND)
    reply = client.exchange(client.frame(message(GET, "/missing"), mtype=NON, token=b"n"))
    assert (reply.mtype, reply.token, reply.code) == (NON, b"n", NOT_FOUND)


def test_an_unknown_option_is_refused_only_if_it_is_critical(client):
    def with_option(number):
        request = message(GET, CORE, uri_query=["rt=core.edhoc"])
        request.opt.add_option(OpaqueOption(OptionNumber(number), bytes(200)))
        return client.exchange(client.frame(request)).code

    assert with_option(65001) == BAD_OPTION
    assert with_option(65000) == CONTENT


def test_a_repeated_oscore_option_is_a_bad_option(client):
    request = message(POST, "", bytes(100), oscore=b"\x09\x01\x01")
    request.opt.add_option(OpaqueOption(OptionNumber.OSCORE, b"\x09\x02\x01"))
    assert client.exchange(client.frame(request)).code == BAD_OPTION


def test_each_unusable_request_gets_the_error_that_names_it(server, client):
    assert client.request(GET, "/missing").code == NOT_FOUND
    assert client.request(PUT, CORE).code == METHOD_NOT_ALLOWED
    assert client.request(Code(31), CORE).code == METHOD_NOT_ALLOWED
    assert client.request(GET, handshake.PATH).code == METHOD_NOT_ALLOWED
    assert client.request(GET, CORE, accept=50).code == NOT_ACCEPTABLE
    assert client.request(GET, "", proxy_uri=f"http://{server.http}/").code == PROXYING_NOT_SUPPORTED


@pytest.mark.parametrize("group", ["lights", "missing"])
def test_everything_under_ace_group_needs_a_secure_channel(client, lights, group):
    for code, path in [(GET, ""), (POST, ""), (GET, "/num"), (FETCH, "/creds"), (DELETE, "/nodes/lamp")]:
        assert client.request(code, f"/ace-group/{group}{path}").code == UNAUTHORIZED


def test_discovery_lists_edhoc_and_honours_filters(client):
    assert handshake.PATH in links(client)
    assert links(client, "rt=core.edhoc") == {handshake.PATH}
    assert links(client, "rt=core.ed*") == {handshake.PATH}
    assert links(client, "href=/.well-known/ed*") == {handshake.PATH}
    assert links(client, "rt=no.such.type") == set()


def test_a_duplicate_gets_the_same_reply_and_message_ids_are_per_peer(fleet):
    first, second = fleet.client(), fleet.client()
    payload = handshake.TRUE + EdhocInitiator().prepare_message_1(b"\x01")
    datagram = first.frame(message(POST, handshake.PATH, payload), mid=77)
    # Each run of EDHOC has a new ephemeral key, so an equal message_2 is a stored one.
    message_2 = first.exchange(datagram).payload
    assert first.exchange(datagram).payload == message_2
    other = second.exchange(datagram)
    assert other.code.is_successful()
    assert other.payload != message_2


def test_an_unverified_address_gets_no_amplification(api, client):
    """Invariant 9. RFC 9175, section 2.4: 136 bytes are safe in answer to any request."""
    for number in range(30):
        api.create_group(f"room-{number}")
    for block2 in (None, (0, False, 6), (1, False, 6)):
        client.exchange(client.frame(message(GET, CORE, block2=block2), token=b""))
        assert len(client.history[-1].datagram) <= 136
    assert len(links(client, "rt=core.osc.gm")) == 31


def test_damaged_datagrams_change_nothing(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    client, rng = fleet.client(), random.Random(1)
    samples = [
        client.frame(request, token=b"t")
        for request in (
            message(GET, CORE, uri_query=["rt=core.edhoc"], block2=(0, False, 2), observe=0),
            message(POST, handshake.PATH, handshake.TRUE + EdhocInitiator().prepare_message_1(b"\x01")),
            message(POST, "", bytes(64), oscore=b"\x19\x01\x02ab\x01", edhoc=True, block1=(0, True, 2)),
        )
    ]
    before = api.items("/audit"), api.get(f"/groups/{lights}")
    for mid in range(1500):
        datagram = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            datagram[rng.randrange(len(datagram))] = rng.randrange(256)
        datagram[2:4] = mid.to_bytes(2)
        client.send(datagram[: rng.choice([len(datagram), rng.randrange(len(datagram))])])
        if mid % 50 == 0:
            client.ping()
    assert lamp.request(GET, f"/ace-group/{lights}/num").payload == b"\x01"
    assert (api.items("/audit"), api.get(f"/groups/{lights}")) == before
