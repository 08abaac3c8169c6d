"""target/firmware/lamp.elf on an emulated Cortex-M4, with the real server and switches made of aiocoap."""

import asyncio
import contextlib
import random
import re
import subprocess

import pytest
from aiocoap import CHANGED, Message, oscore

from harness.qemu import ELF, EmulatedLamp
from harness.room import Room, live_a_lamps_life, obeys, shows, until

pytestmark = pytest.mark.anyio

RAM_TARGET = 32 * 1024


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def lamp(server, tmp_path):
    with contextlib.closing(EmulatedLamp(server, tmp_path)) as lamp:
        yield lamp


@pytest.fixture
def kitchen(api, fleet, stack):
    return Room(api, fleet, stack, "kitchen")


async def install(api, lamp, room):
    api.enrol("lamp", credential=lamp.credential.hex())
    room.grant()
    lamp.start()
    await room.has_key(lamp)


async def test_it_joins_obeys_follows_a_rekey_and_falls_silent_when_evicted(api, fleet, stack, lamp, kitchen):
    await live_a_lamps_life(api, lamp, kitchen, Room(api, fleet, stack, "hall"))
    assert lamp.private_key not in lamp.flash


async def test_a_group_that_needs_what_the_build_leaves_out_is_a_setback(api, fleet, stack, lamp):
    api.enrol("lamp", credential=lamp.credential.hex())
    Room(api, fleet, stack, "edwards", sign_alg="EdDSA").grant()
    lamp.start()
    await shows(lamp, "setback refused")
    api.evict("edwards", "lamp")
    Room(api, fleet, stack, "galois", gp_enc_alg="A128GCM").grant()
    await shows(lamp, "setback unsuitable group")


async def test_an_eviction_erases_the_keys_from_flash(api, lamp, kitchen):
    switch = await kitchen.add_switch()
    await install(api, lamp, kitchen)
    secret = switch.device.groups["kitchen"].master_secret
    assert secret in lamp.flash
    api.evict("kitchen", "lamp")
    await shows(lamp, "ended kitchen")
    assert secret not in lamp.flash


async def test_it_loses_power_at_random_moments_and_repeats_no_nonce(api, lamp, kitchen):
    rng = random.Random(1)
    switch = await kitchen.add_switch()
    await install(api, lamp, kitchen)
    gids, obeyed = {}, []

    def command(word):
        made = switch.command(word)
        gids[made.token] = switch.device.groups["kitchen"].gid
        return made

    for life in range(9):
        # Every life answers, and so uses nonces. Only a fresh command may switch the light.
        replays = [old.datagram for old in obeyed[-2:]]
        for datagram in replays:
            lamp.deliver(datagram, switch.address)
        lamp.idle()
        assert not [line for line in lamp.lines if line.startswith("light")]
        before = len(lamp.sent)
        await obeys(lamp, switch, "on")
        for _, datagram in lamp.sent[before:]:
            gids.setdefault(Message.decode(datagram).token, switch.device.groups["kitchen"].gid)
        obeyed.append(command(b"off"))
        lamp.deliver(obeyed[-1].datagram, switch.address)
        assert (await switch.response(obeyed[-1]))[0].code == CHANGED

        # The cut comes while it stores a new key, or a lease after a boot, or at any time at all.
        if life % 3 == 0:
            lamp.cut_after(rng.randrange(1, 100))
            api.rekey("kitchen")
            await shows(lamp, "power cut")
        elif life % 3 == 1:
            lamp.power_off()
            lamp.cut_after(rng.randrange(1, 100))
            lamp.start()
            lamp.deliver(command(b"on").datagram, switch.address)
            await shows(lamp, "power cut")
            # After that the next write moves to the other bank, of which this cuts any part.
            lamp.power_off()
            lamp.cut_after(rng.randrange(1, 16384))
            lamp.start()
            lamp.deliver(command(b"on").datagram, switch.address)
            await shows(lamp, "power cut")
        else:
            for _ in range(4):
                lamp.deliver(command(b"on").datagram, switch.address)
            await asyncio.sleep(rng.uniform(0, 0.4))
        lamp.power_off()
        lamp.start()
        await kitchen.has_key(lamp)

    # A response has its own Partial IV, or else it uses the nonce of its request.
    nonces = {}
    for datagram in {datagram for to, datagram in lamp.sent if to == switch.address}:
        outer = Message.decode(datagram)
        header = oscore.verify_start(outer)
        key = (header.get(oscore.COSE_KID_CONTEXT, gids[outer.token]), header[oscore.COSE_KID])
        nonce = header.get(oscore.COSE_PIV) or ("request", outer.token)
        assert nonces.setdefault((key, nonce), outer.payload) == outer.payload, (key, nonce)
    assert len([nonce for _, nonce in nonces if isinstance(nonce, bytes)]) >= 5
    # Each life that went on in an epoch in which it had obeyed.
    assert switch.challenges == 5
    # It has never had to join again.
    assert len({sender for (_, sender), _ in nonces}) == 1


async def test_it_writes_no_more_than_the_figures_for_wear_assume(api, lamp, kitchen):
    """As in firmware/flash/tests/store/wear.rs, with 16 bytes around each value."""
    peer, terms, key = 100 + 16, 240 + 16, 128 + 16
    switch = await kitchen.add_switch()
    await install(api, lamp, kitchen)

    async def written():
        await obeys(lamp, switch, "on")
        lamp.idle()
        return len(lamp.flash.strip(b"\xff"))

    # At any time, once for each boot, it may note that the link's delay has changed.
    joined = await written()
    assert joined <= 8 + 48 + terms + peer + 3 * key
    assert max([await written() for _ in range(4)]) - joined <= key
    for _ in range(3):
        api.rekey("kitchen")
        await kitchen.has_key(lamp)
        rekeyed = await written()
    assert 0 < rekeyed - joined <= (3 * 2 + 1) * key
    lamp.power_off()
    lamp.start()
    assert 0 < await written() - rekeyed <= 2 * key


async def test_it_works_after_a_power_cut_while_the_manager_is_down(api, server, lamp, kitchen):
    switch = await kitchen.add_switch()
    await install(api, lamp, kitchen)
    await obeys(lamp, switch, "on")
    server.kill()
    lamp.power_off()
    lamp.start()
    await obeys(lamp, switch, "off")


async def test_its_memory_holds_32_senders(api, fleet, stack, lamp, record_property):
    room = Room(api, fleet, stack, "kitchen", rekey_on_join=False)
    # The most that it fetches in one answer, and then the others one by one.
    for _ in range(9):
        await room.add_switch()
    await install(api, lamp, room)
    for _ in range(23):
        await room.add_switch()

    async def hears_all(to):
        await room.has_key(lamp)
        for switch in room.switches:
            await obeys(lamp, switch, "on", to)

    await hears_all(None)
    api.rekey("kitchen")
    await hears_all(room.lamp_id())

    # What a stranger can make it decode: the longest datagrams, and the most options.
    stranger, rng = room.switches[0].address, random.Random(1)
    real = Message.decode(room.switches[0].command(b"on").datagram).opt.oscore
    for number in range(8):
        request, response = (bytes([0x50, code]) + number.to_bytes(2) for code in (2, 0x45))
        for head, room_left in ((request, 252), (request, 636), (response, 636)):
            for rest in (
                b"\0" * room_left,
                b"\x11a" * (room_left // 2),
                b"\xff" + rng.randbytes(room_left - 1),
            ):
                lamp.deliver(head + rest, stranger)
        # One from an unknown sender waits while the manager is asked, and a forged one is verified.
        for option in (real[:-1] + bytes([0xF0 + number]), real):
            protected = request[:2] + rng.randbytes(2) + bytes([0x90 | len(option)]) + option + b"\xff"
            lamp.deliver(protected + rng.randbytes(256 - len(protected)), stranger)
    await obeys(lamp, room.switches[0], "off")
    running = lamp.idle()
    assert {"dropped limit reached", "dropped not authentic"} <= set(lamp.lines)
    assert not [line for line in lamp.lines if line.startswith("stopped")]

    lamp.power_off()
    lamp.start()
    await hears_all(room.lamp_id())
    restarted = lamp.idle()
    assert not [line for line in lamp.lines if line.startswith("stopped")]
    stack_used, memory = max(running.stack, restarted.stack), max(running.memory, restarted.memory)
    sections = subprocess.run(["arm-none-eabi-size", "-A", ELF], capture_output=True, text=True, check=True)
    size = {name: int(n) for name, n in re.findall(r"^\.(\w+) +(\d+)", sections.stdout, re.MULTILINE)}
    assert size["stack"] + size["data"] + size["bss"] + size["memory"] == RAM_TARGET
    assert stack_used < size["stack"]
    variables = size["data"] + size["bss"]
    total = stack_used + memory + variables
    figure = f"RAM: {total} of {RAM_TARGET} bytes: stack {stack_used}, heap {memory}, variables {variables}"
    record_property("figure", figure)


async def test_running_out_of_memory_stops_the_member_and_not_the_processor(api, lamp, kitchen):
    api.enrol("lamp", credential=lamp.credential.hex())
    kitchen.grant()
    for size in (100, 1500, 3000, 4000):
        lamp.limit_memory(size)
        lamp.start()
        await shows(lamp, "stopped out of memory")
        lamp.power_off()
    lamp.limit_memory(0)
    lamp.start()
    await obeys_a_new_switch(lamp, kitchen)


async def obeys_a_new_switch(lamp, room):
    switch = await room.add_switch()
    await room.has_key(lamp)
    await obeys(lamp, switch, "on")


async def test_instructions_are_counted(api, lamp, kitchen, record_property):
    switch = await kitchen.add_switch()
    api.enrol("lamp", credential=lamp.credential.hex())
    kitchen.grant()
    lamp.start()
    await until(lambda: any(line.startswith("member") for line in lamp.lines), "it joins")
    counts = {"boot, EDHOC and join": lamp.idle().instructions}
    await kitchen.has_key(lamp)

    async def count(name, **options):
        seen, before = len(lamp.lines), lamp.idle().instructions
        lamp.deliver(switch.command(b"on", **options).datagram, switch.address)
        await shows(lamp, "light on", seen)
        counts[name] = lamp.idle().instructions - before

    # The first command may have to wait for its sender's credential.
    await count("first", no_response=26)
    del counts["first"]
    await count("group mode, no response", no_response=26)
    await count("pairwise mode with response, first from its sender", to=kitchen.lamp_id())
    await count("pairwise mode with response", to=kitchen.lamp_id())
    await count("group mode with response")
    assert 0 < counts["pairwise mode with response"] < counts["group mode, no response"]
    for name, number in counts.items():
        record_property("figure", f"{name}: {number:,} instructions, {number / 64e3:.0f} ms at 64 MHz")
