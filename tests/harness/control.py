"""A member that hosts a resource for the manager's requests (RFC 9594, section 4.3.1)."""

import secrets
from dataclasses import dataclass
from typing import Any

import cbor2
from aiocoap import ACK, CHANGED, CON, CONTINUE, POST, UNAUTHORIZED, Code, Message

from .joining import JoinRequest
from .membership import Membership
from .ports import authority
from .raw_device import RawDevice
from .wire import GROUPCOMM_CBOR

CONTROL_URI = 26


def own_uri(device: RawDevice) -> str:
    return f"coap://{authority(*device.client.socket.getsockname()[:2])}/node"


def join_request(device: RawDevice, group: str, fields: dict[int, Any]) -> JoinRequest:
    join = JoinRequest(group, device.challenge(group))
    join.ask_for_no_credentials()
    join.fields |= fields
    return join


def join_with(device: RawDevice, group: str, uri: str | None = None) -> Membership:
    join = join_request(device, group, {CONTROL_URI: uri or own_uri(device)})
    return join.accept(device.submit(join))


@dataclass
class Call:
    """A request from the manager, not yet answered."""

    device: RawDevice
    outer: Message
    request: Message
    request_id: Any

    def answer(self, code: Code, *, separately: bool = False, **options: Any) -> None:
        client = self.device.client
        response, _ = self.device.channel.protect(Message(code=code, **options), self.request_id)
        if separately:
            client.acknowledge(self.outer)
        mtype, mid = (CON, None) if separately else (ACK, self.outer.mid)
        client.send(client.frame(response, mtype=mtype, mid=mid, token=self.outer.token))

    def challenge(self) -> bytes:
        echo = secrets.token_bytes(8)
        self.answer(UNAUTHORIZED, echo=echo)
        return echo


def next_request(device: RawDevice) -> Message:
    """Still protected. Retransmissions of earlier requests are passed over."""
    client = device.client

    def is_new(message: Message) -> bool:
        first = next(r.message for r in client.history if r.message.token == message.token)
        return bool(message.code.is_request()) and first is message

    outer = client.receive(is_new).message
    assert outer.opt.oscore is not None, "the manager sent a request in clear"
    return outer


def next_call(device: RawDevice) -> Call:
    outer = next_request(device)
    return Call(device, outer, *device.channel.unprotect(outer))


def take_key(device: RawDevice) -> dict[int, Any]:
    """Accepts the next rekeying message, in however many blocks it comes."""
    body = b""
    while True:
        call = next_call(device)
        request, block = call.request, call.request.opt.block1
        assert (request.code, request.opt.content_format) == (POST, GROUPCOMM_CBOR)
        assert request.opt.uri_path == ("node",)
        body += request.payload
        more = block is not None and block.more
        call.answer(CONTINUE if more else CHANGED, block1=block)
        if not more:
            return dict(cbor2.loads(body))
