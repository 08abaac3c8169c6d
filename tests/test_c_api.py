"""What the lamp does not use of the C API, and what goes wrong with it."""

import asyncio
import contextlib

import pytest
from aiocoap import CHANGED, CONTENT, Message, oscore

from harness.c_member import CMember, load
from harness.room import Room

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return load(tmp_path_factory.mktemp("library"))


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def new_member(library, server, stack):
    return lambda **options: stack.enter_context(contextlib.closing(CMember(library, server, **options)))


@pytest.fixture
def new_room(api, fleet, stack):
    return lambda **settings: Room(api, fleet, stack, "kitchen", rekey_on_join=False, **settings)


def enrol(api, member):
    api.enrol("lamp", credential=member.credential.hex())
    api.grant("kitchen", "lamp")


async def joined(api, member, peers=0):
    enrol(api, member)
    assert member.start() == "ok"
    return await member.event("member", group="kitchen", peers=peers)


async def asked(member, switch, payload, **options):
    """The response of a member that runs in this thread."""
    task = asyncio.create_task(switch.ask(member.address, payload, **options))
    assert await member.runs_until(task.done, "the response comes") == "ok"
    return await task


@pytest.mark.parametrize(("mode", "operations"), [("both", {"agree"}), ("group", {"agree", "sign"})])
async def test_the_key_may_be_in_an_element_that_answers_later(
    api, members, new_room, new_member, mode, operations
):
    new_room(mode=mode)
    switch, member = members.joined("switch", "kitchen"), new_member(element=True)
    await joined(api, member, peers=1)
    uri = f"coap://127.0.0.1:{member.address[1]}/light"
    # After a restart, the challenge needs the key as well.
    for word in ("on", "off"):
        task = asyncio.create_task(asyncio.to_thread(switch.send, "kitchen", uri, word))
        assert await member.runs_until(task.done, "the response comes") == "ok"
        assert [response["code"] for response in await task] == ["2.04"]
        assert (member.call("stop"), member.start()) == ("ok", "ok")
    assert [event.payload for event in member.events if event.kind == "request"] == [b"on", b"off"]
    assert set(member.asked) == operations


async def test_an_element_serves_a_pairwise_only_group_and_may_fail(api, new_room, new_member):
    new_room(mode="pairwise")
    member = new_member(element=True)
    enrol(api, member)
    member.broken.add("element")
    assert member.start() == "ok"
    await member.event("setback", reason="no secure channel")
    member.broken.clear()
    await member.event("member", group="kitchen")


@pytest.mark.parametrize("pairwise", [False, True])
async def test_it_sends_requests_that_aiocoap_answers(api, new_room, new_member, pairwise):
    room, member = new_room(), new_member(element=True)
    stock = await room.add_switch()
    await joined(api, member, peers=1)
    await stock.catch_up()
    ffi, membership = member.ffi, stock.device.groups["kitchen"]

    peer = ffi.new("keyfold_sender_id *", [len(membership.sender_id), list(membership.sender_id)])
    request = member.message(2, "/a%2Fb/?x=1&y", "dim", has_content_format=True, content_format=60)
    ticket, to = ffi.new("uint32_t *"), member.address_of(stock.address)
    assert member.call("send", b"kitchen", to, peer if pairwise else ffi.NULL, request, ticket) == "ok"
    task = asyncio.create_task(asyncio.get_running_loop().sock_recv(stock.socket, 2048))
    await member.runs_until(task.done, "the request is sent")

    outer = Message.decode(await task)
    header = oscore.verify_start(outer)
    assert (oscore.COSE_COUNTERSIGNATURE0 not in header) == pairwise
    recipient = membership.context().get_oscore_context_for(header)
    inner, request_id = recipient.unprotect(outer)
    assert (inner.code, inner.opt.uri_path, inner.opt.uri_query) == (2, ("a/b", ""), ("x=1", "y"))
    assert (inner.opt.content_format, inner.payload) == (60, b"dim")
    response, _ = recipient.context_for_response().protect(Message(code=CONTENT, payload=b"50"), request_id)
    response.mtype, response.mid, response.token = 2, outer.mid, outer.token
    stock.socket.sendto(response.encode(), member.address)
    got = await member.event("response", ticket=ticket[0])
    assert (got.code, got.payload, got.sender, got.port) == (
        CONTENT,
        b"50",
        membership.sender_id,
        stock.address[1],
    )

    assert member.call("send", b"hall", to, ffi.NULL, request, ffi.NULL) == "not a member"
    for bad in (member.message(0x45), member.message(1, "light"), member.message(1, "/%4")):
        assert member.call("send", b"kitchen", to, ffi.NULL, bad, ffi.NULL) == "bad argument"
    peer.len = 8
    assert member.call("send", b"kitchen", to, peer, request, ffi.NULL) == "bad argument"


async def test_a_request_is_shown_whole_or_not_at_all(api, new_room, new_member):
    room, member = new_room(), new_member()
    switch = await room.add_switch()
    own = await joined(api, member, peers=1)
    await switch.catch_up()
    await asked(member, switch, b"\0x", to=own.sender, path="a/\0é", uri_query=["b=%", "c"], content_format=0)
    [request] = [event for event in member.events if event.kind == "request"]
    assert (request.path, request.payload, request.format) == ("/a%2F%00é?b=%25&c", b"\0x", 0)
    assert (request.group, request.pairwise) == ("kitchen", True)
    assert request.sender == switch.device.groups["kitchen"].sender_id

    # The program cannot see a condition, and so must not act as if there were none.
    assert (await asked(member, switch, b"on", if_none_match=True)).code == 0x82
    switch.socket.sendto(switch.command(bytes(200)).datagram, member.address)
    await member.event("dropped", reason="limit reached")
    assert [event for event in member.events if event.kind == "request"] == [request]


async def test_it_follows_a_move_although_the_grants_are_told_after_the_eviction(api, new_room, new_member):
    room, member = new_room(), new_member()
    await room.add_switch()
    api.create_group("hall", sign_alg="ES256")
    # It asks for credentials last, and so observes all else by now.
    await joined(api, member, peers=1)
    api.evict("kitchen", "lamp")
    told = {}
    while len(told) < 3:
        datagram, source = await asyncio.get_running_loop().sock_recvfrom(member.socket, 2048)
        told[Message.decode(datagram).token] = datagram
    # The ends of two observations, and then the notification that crosses its new registration.
    for datagram in sorted(told.values(), key=lambda datagram: Message.decode(datagram).code == CONTENT):
        assert member.call("receive", member.address_of(source), False, datagram, len(datagram)) == "ok"
    await member.event("ended", group="kitchen")

    # With its clock stopped, only a notification can tell it.
    member.stop_clock()
    api.grant("hall", "lamp")
    await member.event("member", group="hall")


async def test_any_lack_of_memory_is_an_error_and_the_member_goes_on_from_flash(api, new_room, new_member):
    room, member = new_room(), new_member()
    for _ in range(3):
        await room.add_switch()
    enrol(api, member)
    memory, outcomes = member.ffi.buffer(member.memory), []
    for size in range(0, len(memory), 331):
        memory[:] = b"\xa5" * len(memory)
        member.config.memory_len, member.events = size, []
        if (status := member.start()) == "ok":
            status = await member.runs_until(lambda: any(e.peers == 3 for e in member.events), "it knows all")
        outcomes.append(status)
        assert memory[size:] == b"\xa5" * (len(memory) - size)
        if status == "ok":
            break
        assert member.call("poll", member.ffi.new("keyfold_event *")) == "bad state"
        assert set(memory[:size]) <= {0, 0xA5}, "the memory was not wiped"
    assert set(outcomes[:-1]) == {"out of memory"}
    assert len(outcomes) > 25
    assert 0 < member.lib.keyfold_memory_peak() <= size


async def test_nothing_is_sent_that_the_flash_has_not_covered(api, new_room, new_member):
    room, member = new_room(), new_member()
    switch = await room.add_switch()
    await joined(api, member, peers=1)
    await switch.catch_up()
    member.broken.add("flash")
    switch.socket.sendto(switch.command(b"on").datagram, member.address)
    assert await member.runs_until(lambda: False, "it stops") == "flash failed"
    assert "request" not in [event.kind for event in member.events]
    with pytest.raises(BlockingIOError):
        switch.socket.recv(2048)

    member.broken = {"random"}
    assert member.start() == "no random bytes"
    member.broken.clear()
    assert member.start() == "ok"
    assert (await asked(member, switch, b"on")).code == CHANGED


async def test_damaged_or_foreign_records_lead_to_a_new_sender_id(api, new_room, new_member):
    new_room()
    member = new_member()
    before = await joined(api, member)
    member.call("stop")
    member.flash[member.flash.index(b"kitchen")] ^= 1
    assert member.start() == "ok"
    assert (await member.event("member")).sender != before.sender
    assert [event.reason for event in member.events if event.kind == "setback"] == ["flash damaged"]
    member.call("stop")

    other = new_member()
    other.flash = member.flash
    assert other.start() == "ok"
    await other.event("setback", reason="no secure channel")
    assert b"kitchen" not in other.flash


async def test_a_flash_that_is_too_small_is_named(api, new_room, new_member):
    new_room()
    member = new_member()
    enrol(api, member)
    member.config.flash.size, member.config.flash.page_size = 512, 256
    assert member.start() == "ok"
    assert await member.runs_until(lambda: False, "it stops") == "flash full"


def test_misuse_is_refused(new_member):
    member = new_member()
    ffi, config, null = member.ffi, member.config, member.ffi.NULL
    event, credential = ffi.new("keyfold_event *"), ffi.new("uint8_t[]", member.lib.KEYFOLD_CREDENTIAL_LEN)
    key = ffi.addressof(config[0], "key")
    assert member.call("credential", key, credential) == "ok"
    assert bytes(credential) == member.credential
    assert (
        member.call("credential", key, null) == member.call("credential", null, credential) == "bad argument"
    )
    assert (member.call("poll", event), member.call("start", null)) == ("bad state", "bad argument")

    strangers = new_member().credential
    config.credential, config.credential_len = member.array(strangers), len(strangers)
    assert member.start() == "bad key"
    config.credential_len = 0
    for structure, field, value, status in [
        (config, "roles", 0, "bad argument"),
        (config, "roles", 1, "bad argument"),
        (config, "send", null, "bad argument"),
        (config, "memory", null, "out of memory"),
        (config, "manager_credential", null, "bad argument"),
        (config, "manager_credential_len", 7, "bad credential"),
        (config.key, "private_key", null, "bad argument"),
        (config.key, "private_key", member.array(bytes(32)), "bad key"),
        (config.flash, "size", 4096, "bad argument"),
        (config.flash, "erase", null, "bad argument"),
    ]:
        good = getattr(structure, field)
        setattr(structure, field, value)
        assert member.start() == status, field
        setattr(structure, field, good)

    assert (member.start(), member.start()) == ("ok", "bad state")
    from_callback = []
    member.on_send = lambda: from_callback.extend([member.call("poll", event), member.call("stop")])
    assert member.step() == "ok"
    assert from_callback == ["bad state", "bad state"]
    assert member.call("credential", key, credential) == "bad state"
    assert member.call("respond", member.message(0x44)) == "bad state"
    assert member.call("poll", null) == member.call("receive", null, False, b"x", 1) == "bad argument"
    assert member.call("receive", member.address_of(member.address), False, null, 1) == "bad argument"


def test_each_status_has_its_own_text(library):
    ffi, lib = library
    statuses = ffi.typeof("enum keyfold_status").elements
    texts = [ffi.string(lib.keyfold_status_text(status)) for status in range(len(statuses) + 1)]
    assert len(set(texts)) == len(texts)
    assert texts[-2:] == [b"failed", b"unknown"]
