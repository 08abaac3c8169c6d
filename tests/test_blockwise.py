"""Block-wise transfers (RFC 7959) inside and outside OSCORE, and Request-Tag (RFC 9175)."""

import cbor2
import pytest
from aiocoap import (
    CONTENT,
    CONTINUE,
    FETCH,
    FORBIDDEN,
    GET,
    POST,
    REQUEST_ENTITY_INCOMPLETE,
    REQUEST_ENTITY_TOO_LARGE,
)

from harness.joining import JoinRequest
from harness.wire import Key, Param, describe

PATH = "/ace-group/lights"
# Size exponents: a block has 2 ** (exponent + 4) bytes.
BYTES_16, BYTES_64 = 0, 2


@pytest.fixture
def lamp(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    return lamp


def read(requester, code, path, payload=b"", *, size=BYTES_16, first=0):
    """The blocks of a response, requested one at a time as they are consumed."""
    for number in range(first, 1000):
        block = requester.request(code, path, payload, block2=(number, False, size))
        assert block.code == CONTENT, describe(block)
        assert (block.opt.block2.block_number, block.opt.block2.size_exponent) == (number, size)
        yield block
        if not block.opt.block2.more:
            return


def body(blocks):
    return b"".join(block.payload for block in blocks)


def upload(device, payload, **options):
    """The responses to a Join Request in 64-byte blocks, each sent as its response is consumed."""
    for start in range(0, len(payload), 64):
        block1 = (start // 64, start + 64 < len(payload), BYTES_64)
        yield device.request(POST, PATH, payload[start : start + 64], block1=block1, **options)


def finish(device, join, response, **options):
    """The membership, from a response that the server may have cut to the upload's block size."""
    last = response
    while last.opt.block2 is not None and last.opt.block2.more:
        number, _, size = last.opt.block2
        last = device.request(POST, PATH, block2=(number + 1, False, size), **options)
        response.payload += last.payload
    return join.accept(response)


def test_the_clients_block_size_is_honoured_and_every_block_has_the_etag(lamp):
    blocks = list(read(lamp, GET, f"{PATH}/creds"))
    assert body(blocks) == lamp.request(GET, f"{PATH}/creds").payload
    assert {len(block.payload) for block in blocks[:-1]} == {16}
    [etag] = {block.opt.etag for block in blocks}
    assert etag is not None


def test_discovery_can_be_read_in_blocks(client):
    small, larger = (body(read(client, GET, "/.well-known/core", size=size)) for size in (BYTES_16, BYTES_64))
    assert small == larger
    assert b"</ace-group>" in small


def test_a_block_past_the_end_is_refused(lamp):
    assert lamp.request(GET, PATH, block2=(500, False, BYTES_64)).code.class_ == 4


async def test_a_large_answer_comes_in_datagrams_that_fit(fleet, lamp):
    for number in range(24):
        newest = await fleet.device(f"member-{number}", "lights").join("lights")
    assert len(newest.peers) == 24
    first = lamp.request(GET, f"{PATH}/creds")
    assert first.opt.block2.more
    rest = read(lamp, GET, f"{PATH}/creds", size=first.opt.block2.size_exponent, first=1)
    assert len(cbor2.loads(body([first, *rest]))[Param.CREDS]) == 25
    # RFC 7252, section 4.6.
    assert max(len(received.datagram) for received in lamp.client.history) <= 1152


def test_a_rekey_in_the_middle_of_a_read_never_mixes_versions(api, lamp):
    old_key = cbor2.loads(lamp.request(GET, PATH).payload)[Param.KEY]
    blocks = read(lamp, GET, PATH)
    first = next(blocks)
    api.rekey("lights")
    rest = list(blocks)
    assert all(block.opt.etag is not None for block in [first, *rest])
    if {block.opt.etag for block in rest} == {first.opt.etag}:
        assert cbor2.loads(body([first, *rest]))[Param.KEY] == old_key

    fresh = list(read(lamp, GET, PATH))
    assert fresh[0].opt.etag != first.opt.etag
    assert cbor2.loads(body(fresh))[Param.KEY][Key.MS] != old_key[Key.MS]


def test_an_evicted_member_gets_no_further_block(api, lamp):
    """Invariants 4 and 6."""
    assert next(read(lamp, GET, PATH)).opt.block2.more
    api.evict("lights", "lamp")
    assert lamp.request(GET, PATH, block2=(1, False, BYTES_16)).code == FORBIDDEN


def test_one_devices_blocks_are_not_served_to_another_on_the_same_port(fleet, lamp):
    outsider = fleet.raw_device("outsider", "lights")
    outsider.client = lamp.client
    assert next(read(lamp, GET, PATH)).opt.block2.more
    assert outsider.request(GET, PATH, block2=(1, False, BYTES_16)).code.class_ == 4


def test_two_fetches_with_different_bodies_never_share_a_reply(fleet, lamp):
    members = [fleet.raw_device(name, "lights").join("lights") for name in ("switch", "sensor")]
    queries = [cbor2.dumps({int(Param.GET_CREDS): [True, [], [member.sender_id]]}) for member in members]
    interleaved = zip(*(read(lamp, FETCH, f"{PATH}/creds", query) for query in queries), strict=True)
    answers = [cbor2.loads(body(blocks))[Param.CREDS] for blocks in zip(*interleaved, strict=True)]
    assert answers == [[member.key.credential] for member in members]


def test_a_join_in_blocks_may_carry_message_3_with_the_first(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join = JoinRequest(lights, lamp.challenge(lights))
    lamp.channel = lamp.handshake().combined()
    *early, last = upload(lamp, join.payload)
    assert {response.code for response in early} == {CONTINUE}
    assert finish(lamp, join, last).node == "lamp"


def test_an_upload_with_a_gap_gets_4_08(api, fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    payload = JoinRequest(lights, lamp.challenge(lights)).payload
    assert (
        lamp.request(POST, PATH, payload[64:128], block1=(1, True, BYTES_64)).code
        == REQUEST_ENTITY_INCOMPLETE
    )
    assert next(upload(lamp, payload)).code == CONTINUE
    assert (
        lamp.request(POST, PATH, payload[128:], block1=(2, False, BYTES_64)).code == REQUEST_ENTITY_INCOMPLETE
    )
    assert api.members(lights) == {}


def test_uploads_with_different_request_tags_stay_apart(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    join = JoinRequest(lights, lamp.challenge(lights))
    other = upload(lamp, bytes(1024), request_tag=[b"b"])
    for response in upload(lamp, join.payload, request_tag=[b"a"]):
        last = response
        assert next(other).code == CONTINUE
    assert finish(lamp, join, last, request_tag=[b"a"]).node == "lamp"


def test_an_endless_upload_is_cut_off(client):
    for number in range(1024):
        response = client.request(POST, "/.well-known/edhoc", bytes(1024), block1=(number, True, 6))
        if response.code != CONTINUE:
            break
    assert response.code == REQUEST_ENTITY_TOO_LARGE
    assert response.opt.size1 is not None
