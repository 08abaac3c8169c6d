"""A switch made of stock aiocoap, which talks to one lamp at a time."""

import asyncio
import itertools
import socket
from dataclasses import dataclass
from typing import Any

from aiocoap import NON, PUT, UNAUTHORIZED, Code, Message, oscore

from .device import Device
from .waiting import FLEET_PATIENCE

# One count serves all switches, so that no number or token comes twice.
_numbers = itertools.count(1)


@dataclass(frozen=True)
class Command:
    datagram: bytes
    token: bytes
    sender: Any
    request_id: Any

    def read(self, datagram: bytes) -> Message:
        outer = Message.decode(datagram)
        recipient = self.sender.context_from_response(oscore.verify_start(outer))
        return recipient.unprotect(outer, self.request_id)[0]


class Switch:
    """`device` has joined `group`."""

    def __init__(self, device: Device, group: str) -> None:
        self.device = device
        self.group = group
        self.challenges = 0
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.address: tuple[str, int] = self.socket.getsockname()

    async def catch_up(self) -> None:
        await self.device.fetch_key(self.group)
        await self.device.fetch_credentials(self.group)

    def command(
        self,
        payload: bytes,
        *,
        to: bytes | None = None,
        code: Code = PUT,
        path: str = "light",
        **options: Any,
    ) -> Command:
        """In group mode, or in pairwise mode for the Sender ID `to`."""
        number = next(_numbers)
        context = self.device.groups[self.group].context()
        context.sender_sequence_number = number
        sender = context if to is None else context.pairwise_for(to)
        outer, request_id = sender.protect(Message(code=code, uri_path=[path], payload=payload, **options))
        outer.mtype, outer.mid, outer.token = NON, number % 65536, number.to_bytes(4)
        return Command(bytes(outer.encode()), outer.token, sender, request_id)

    async def response(self, command: Command) -> tuple[Message, bytes]:
        """The response, and the Sender ID that it came from."""
        loop = asyncio.get_running_loop()
        while True:
            datagram = await asyncio.wait_for(loop.sock_recv(self.socket, 2048), FLEET_PATIENCE)
            outer = Message.decode(datagram)
            if outer.token == command.token:
                return command.read(datagram), oscore.verify_start(outer)[oscore.COSE_KID]

    async def ask(self, lamp: tuple[str, int], payload: bytes, **options: Any) -> Message:
        """Sends a command, answers a challenge if one comes, and returns the response."""
        command = self.command(payload, **options)
        self.socket.sendto(command.datagram, lamp)
        response, responder = await self.response(command)
        if response.code != UNAUTHORIZED or "echo" in options:
            return response
        self.challenges += 1
        return await self.ask(lamp, payload, **options | {"to": responder, "echo": response.opt.echo})
