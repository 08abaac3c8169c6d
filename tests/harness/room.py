"""A room with switches, for the tests of the C lamp on either of its boards."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Protocol

from aiocoap import BAD_REQUEST, CHANGED, GET, NOT_FOUND

from .api import Api
from .fleet import Fleet
from .switch import Switch
from .waiting import FLEET_PATIENCE, STEP


class Lamp(Protocol):
    credential: bytes
    address: tuple[str, int]

    @property
    def lines(self) -> list[str]: ...

    def start(self) -> None: ...


async def until(condition: Callable[[], object], what: str) -> None:
    """As `eventually`, with the patience that an emulated processor needs."""
    deadline = time.monotonic() + FLEET_PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        await asyncio.sleep(STEP)


async def shows(lamp: Lamp, line: str, since: int = 0) -> None:
    await until(lambda: line in lamp.lines[since:], f"the lamp logs {line!r}")


class Room:
    """An ES256 group, unless `settings` say otherwise. The lamp in it is the device `lamp`."""

    def __init__(
        self, api: Api, fleet: Fleet, stack: contextlib.ExitStack, name: str, **settings: object
    ) -> None:
        api.create_group(name, **{"sign_alg": "ES256"} | settings)
        self.name = name
        self.switches: list[Switch] = []
        self._api, self._fleet, self._stack = api, fleet, stack

    async def add_switch(self) -> Switch:
        device = self._fleet.device(f"{self.name}-switch{len(self.switches)}", self.name)
        await device.join(self.name)
        self.switches.append(Switch(device, self.name))
        self._stack.callback(self.switches[-1].socket.close)
        return self.switches[-1]

    def grant(self) -> None:
        self._api.grant(self.name, "lamp", ["responder"])

    def lamp_id(self) -> bytes:
        return bytes.fromhex(self._api.members(self.name)["lamp"]["sender_id"])

    async def has_key(self, lamp: Lamp) -> None:
        """Waits until the lamp and the switches have the group's present key."""
        await until(lambda: any(line.startswith(f"member {self.name} ") for line in lamp.lines), "it joins")
        await shows(lamp, f"member {self.name} {self._api.epoch(self.name)}")
        for switch in self.switches:
            await switch.catch_up()


async def obeys(lamp: Lamp, switch: Switch, word: str, to: bytes | None = None) -> None:
    seen = len(lamp.lines)
    assert (await switch.ask(lamp.address, word.encode(), to=to)).code == CHANGED
    await shows(lamp, f"light {word}", seen)


async def live_a_lamps_life(api: Api, lamp: Lamp, kitchen: Room, hall: Room) -> None:
    """From the box into one room, and on to another."""
    switch = await kitchen.add_switch()
    api.enrol("lamp", credential=lamp.credential.hex())
    lamp.start()
    kitchen.grant()
    await kitchen.has_key(lamp)

    await obeys(lamp, switch, "on")
    await obeys(lamp, switch, "off", to=kitchen.lamp_id())
    assert (await switch.ask(lamp.address, b"", code=GET)).payload == b"off"
    assert (await switch.ask(lamp.address, b"o")).code == BAD_REQUEST
    assert (await switch.ask(lamp.address, b"on", path="light\0")).code == NOT_FOUND

    async def ignores(datagram: bytes, reason: str) -> None:
        seen = len(lamp.lines)
        switch.socket.sendto(datagram, lamp.address)
        await shows(lamp, f"dropped {reason}", seen)
        assert not [line for line in lamp.lines[seen:] if line.startswith("light")]

    once = switch.command(b"on")
    await ignores(once.datagram[:-1] + bytes([once.datagram[-1] ^ 1]), "not authentic")
    once = switch.command(b"on")
    switch.socket.sendto(once.datagram, lamp.address)
    await switch.response(once)
    await until(lambda: lamp.lines[-1] == "light on", "the light is on")
    # With another Message ID, so that it is no retransmission.
    await ignores(once.datagram[:2] + b"\xff\xff" + once.datagram[4:], "not fresh")

    outdated = switch.command(b"off")
    api.rekey(kitchen.name)
    await kitchen.has_key(lamp)
    await ignores(outdated.datagram, "not fresh")
    await obeys(lamp, switch, "off")

    # A sender that joins later is looked up.
    late = await kitchen.add_switch()
    await kitchen.has_key(lamp)
    await obeys(lamp, late, "on")

    under_its_last_key = switch.command(b"off")
    api.evict(kitchen.name, "lamp")
    await shows(lamp, f"ended {kitchen.name}")
    await switch.catch_up()
    await ignores(under_its_last_key.datagram, "not a member")
    await ignores(switch.command(b"off").datagram, "not a member")
    with contextlib.suppress(BlockingIOError):
        raise AssertionError(f"an evicted lamp sent {switch.socket.recv(2048).hex()}")

    other = await hall.add_switch()
    hall.grant()
    await hall.has_key(lamp)
    await obeys(lamp, other, "off")
