"""A device's lossy line to the servers. The ledger sees every datagram, also those that are then lost."""

import asyncio
import random
import time
from dataclasses import dataclass, field
from typing import Any

import cbor2
from aiocoap import ACK, CHANGED, CON, EMPTY, POST, SERVICE_UNAVAILABLE, UNAUTHORIZED, Code, Message, oscore

from ..raw_device import Protected, RawDevice
from ..server import Server
from ..waiting import STEP
from ..wire import GROUPCOMM_CBOR, Key, Param
from .ledger import Breach, Ledger

RETRANSMIT = 0.25
# Longer than a server waits for the database, so that a request that was given up is not still at work.
GIVE_UP = 8.0
# The longest that both servers together may fail a request.
OUTAGE = 90.0


@dataclass
class Network:
    servers: list[Server]
    loss: float = 0
    down: set[Server] = field(default_factory=set)


class Line:
    """`num` is the newest epoch that has reached the device."""

    def __init__(
        self, device: RawDevice, group: str, network: Network, ledger: Ledger, dice: random.Random
    ) -> None:
        self.num = -1
        self._device, self._group, self._network, self._ledger, self._dice = (
            device,
            group,
            network,
            ledger,
            dice,
        )
        self._socket = device.client.socket
        self._server = dice.choice(network.servers)
        self._requests: dict[bytes, Protected] = {}
        self._responses: dict[bytes, Message] = {}
        self._newest: dict[bytes, int] = {}
        self._answers: dict[int, bytes] = {}
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)

    async def request(self, code: Code, path: str, payload: bytes = b"", **options: Any) -> Message:
        """Tries until a server gives a verdict. An attempt that got none may have had its effect."""
        if self._dice.random() < 0.2:
            self._server = self._dice.choice(self._network.servers)
        deadline = time.monotonic() + OUTAGE
        while time.monotonic() < deadline:
            response = await self._attempt(self._device.protect(code, path, payload, **options))
            if response is None or response.code == SERVICE_UNAVAILABLE:
                await asyncio.sleep(STEP)
                self._server = self._dice.choice(self._network.servers)
            elif response.code == UNAUTHORIZED and response.opt.echo is not None:
                options["echo"] = response.opt.echo
            else:
                return response
        raise TimeoutError(f"no server answers {code} {path}")

    async def _attempt(self, request: Protected) -> Message | None:
        token = len(self._requests).to_bytes(4)
        self._requests[token] = request
        datagram = self._device.client.frame(request.outer, mid=len(self._requests) % (1 << 16), token=token)
        began, sent = time.monotonic(), 0
        while token not in self._responses:
            waited = time.monotonic() - began
            if waited > GIVE_UP or self._server in self._network.down:
                return None
            if waited >= sent * RETRANSMIT:
                self._send(datagram, (self._server.coap_host, self._server.port))
                sent += 1
            await asyncio.sleep(STEP)
        return self._responses[token]

    def _send(self, datagram: bytes, address: tuple[str, int]) -> None:
        if not self._is_lost():
            self._socket.sendto(datagram, address)

    def _is_lost(self) -> bool:
        lost = self._dice.random() < self._network.loss
        self._ledger.counts["datagrams dropped"] += lost
        return lost

    def _read(self) -> None:
        datagram, source = self._socket.recvfrom(2048)
        outer = Message.decode(datagram)
        try:
            number, inner, request_id = self._capture(outer)
        except (oscore.ProtectionInvalid, KeyError) as error:
            self._ledger.insist(False, Breach.UNREADABLE, f"{self._device.name}: {error!r}")
            return
        if self._is_lost():
            return
        frame = self._device.client.frame
        if outer.code.is_request():
            if number not in self._answers:
                answer, _ = self._device.channel.protect(Message(code=CHANGED), request_id)
                self._answers[number] = frame(answer, mtype=ACK, mid=outer.mid, token=outer.token)
            self._send(self._answers[number], source)
        elif outer.mtype == CON:
            self._send(frame(Message(code=EMPTY), mtype=ACK, mid=outer.mid, token=b""), source)
        if outer.code.is_response():
            self._responses.setdefault(outer.token, inner)
            # RFC 8613, section 7.4.1: a notification that does not overtake the last one is dropped.
            if number <= self._newest.get(outer.token, -1):
                return
            self._newest[outer.token] = number
        self.num = max(self.num, _fields(inner).get(Param.NUM, -1))

    def _capture(self, outer: Message) -> tuple[int, Message, Any]:
        """Reports a message to the ledger, and gives its Partial IV, its plaintext and its request's ID."""
        if outer.opt.oscore is None:
            return -1, outer, None
        name, channel, ledger = self._device.name, self._device.channel, self._ledger
        number = int.from_bytes(oscore.verify_start(outer)[oscore.COSE_PIV])
        ledger.protected(name, number, outer.payload)
        # Nothing may go unread because it looks like a replay.
        channel.recipient_replay_window.initialize_empty()
        request = None if outer.code.is_request() else self._requests[outer.token]
        inner, request_id = channel.unprotect(outer, request and request.request_id)
        assert (inner.opt.block1, inner.opt.block2) == (None, None), "the ledger does not put blocks together"
        fields = _fields(inner)
        if Param.KEY in fields:
            ledger.key(self._group, name, fields)
        if (issued := sender_id(inner)) is not None:
            ledger.sender_id(self._group, name, issued, number)
        return number, inner, request_id


def sender_id(response: Message) -> bytes | None:
    """The one that a Join Response or a Key Renewal Response issues."""
    fields = _fields(response)
    found = fields.get(Param.GROUP_SENDER_ID, fields.get(Param.KEY, {}).get(Key.SENDER_ID))
    return None if found is None else bytes(found)


def _fields(message: Message) -> dict[int, Any]:
    has_fields = message.code == POST or message.code.is_successful()
    return cbor2.loads(message.payload) if has_fields and message.opt.content_format == GROUPCOMM_CBOR else {}
