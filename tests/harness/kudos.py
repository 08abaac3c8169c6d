"""KUDOS on aiocoap's OSCORE, written from draft-ietf-core-oscore-key-update-14."""

import secrets
from dataclasses import dataclass, replace
from typing import Any

import cbor2
from aiocoap import POST, Code, Message
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from .identity import PskChannel, PskIdentity
from .raw import message
from .raw_device import Protected, RawDevice
from .wire import describe

PATH = "/.well-known/kudos"
# The bits of the x byte: p, b, z, and the reserved one.
NO_FS, PRESERVE, CONVERGENT, RESERVED = 0x10, 0x20, 0x40, 0x80
EXTENSION_FLAG, NONCE_FLAG = 0x80, 0x01


def update_ctx(input1: bytes, input2: bytes, ctx_in: PskIdentity) -> PskIdentity:
    """The draft's "Function for Security Context Update"."""
    x_n = b"".join(sorted([cbor2.dumps(input1), cbor2.dumps(input2)]))
    length, label = len(ctx_in.master_secret), b"oscore key update"
    info = length.to_bytes(2) + bytes([len(label)]) + label + bytes([len(x_n)]) + x_n
    secret = HKDFExpand(SHA256(), length, info).derive(ctx_in.master_secret)
    return replace(ctx_in, master_secret=secret, master_salt=x_n)


def new_field(flags: int, length: int = 8) -> bytes:
    """X | N."""
    return bytes([flags | length - 1]) + secrets.token_bytes(length)


def extend(option: bytes, field: bytes) -> bytes:
    """Puts x and the nonce into an OSCORE option, between the kid context and the kid."""
    at = 1 + (option[0] & 7)
    if option[0] & 0x10:
        at += 1 + option[at]
    return bytes([option[0] | EXTENSION_FLAG, NONCE_FLAG]) + option[1:at] + field + option[at:]


def field_of(response: Message) -> bytes | None:
    """X | N, if the response is a KUDOS message."""
    option = response.opt.oscore
    assert option is not None, f"not protected: {describe(response)}"
    if not option or not option[0] & EXTENSION_FLAG:
        return None
    assert (option[0] & 0x78, option[1]) == (0, NONCE_FLAG)
    field = option[2 + (option[0] & 7) :]
    assert len(field) == 2 + (field[0] & 0x0F)
    return bytes(field)


def partial_iv(response: Message) -> int:
    option = response.opt.oscore
    start = 2 if option[0] & EXTENSION_FLAG else 1
    return int.from_bytes(option[start : start + (option[0] & 7)])


def unprotect(keys: PskIdentity, response: Message, request: Protected) -> Message:
    """The option is not in the AAD, so aiocoap can verify the message without its extension."""
    option = response.opt.oscore
    if field_of(response) is not None:
        response = response.copy(oscore=bytes([option[0] & 7]) + option[2 : 2 + (option[0] & 7)])
        response.direction = type(response.direction).INCOMING
    return PskChannel(keys).unprotect(response, request.request_id)[0]


@dataclass(frozen=True)
class Divergent:
    request: Protected
    field: bytes
    ctx_in: PskIdentity


class KudosPeer:
    """The KUDOS side of a raw device. `keys` is its latest material, and `bootstrap` its first."""

    def __init__(self, device: RawDevice) -> None:
        assert isinstance(device.identity, PskIdentity)
        self.device = device
        self.keys = self.bootstrap = device.identity
        self._used: set[bytes] = set()

    def diverge(
        self, flags: int = PRESERVE, code: Code = POST, path: str = PATH, length: int = 8
    ) -> Divergent:
        """The first request of the forward flow, not yet sent."""
        field, ctx_in = self._unused_field(flags, length), self.bootstrap if flags & NO_FS else self.keys
        return Divergent(
            _protect(PskChannel(update_ctx(field, b"", ctx_in)), field, code, path), field, ctx_in
        )

    def converge(self, first: Divergent, response: Message) -> Message:
        """Verifies the convergent response, and moves to its keys."""
        theirs = field_of(response)
        assert theirs is not None
        assert theirs[0] & CONVERGENT
        keys = update_ctx(first.field, theirs, first.ctx_in)
        inner = unprotect(keys, response, first.request)
        self.adopt(keys)
        return inner

    def update(self, flags: int = PRESERVE, **options: Any) -> Message:
        """The forward flow, but for the request that confirms it."""
        first = self.diverge(flags, **options)
        return self.converge(first, self.device.send(first.request))

    def answer(self, response: Message, request: Protected, flags: int = PRESERVE) -> Message:
        """The reverse flow: verifies a divergent response, and converges with a request."""
        theirs = field_of(response)
        assert theirs is not None
        assert not theirs[0] & CONVERGENT
        ctx_in = self.bootstrap if theirs[0] & NO_FS else self.keys
        inner = unprotect(update_ctx(theirs, b"", ctx_in), response, request)
        field = new_field(flags | CONVERGENT | theirs[0] & NO_FS)
        self.adopt(update_ctx(field, theirs, ctx_in))
        second = _protect(self.device.channel, field, POST, PATH)
        assert second.open(self.device.send(second)).code.is_successful()
        return inner

    def adopt(self, keys: PskIdentity) -> None:
        self.keys, self.device.channel = keys, PskChannel(keys)

    def _unused_field(self, flags: int, length: int) -> bytes:
        """A short nonce may come up twice, and the server would refuse the second as a replay."""
        while (field := new_field(flags, length)) in self._used:
            pass
        self._used.add(field)
        return field

    def notified(self, registration: Protected) -> Message:
        """The next notification, acknowledged and still protected."""
        outer = self.device.client.receive(lambda m: m.token == registration.outer.token).message
        self.device.client.acknowledge(outer)
        return outer


def _protect(channel: PskChannel, field: bytes, code: Code, path: str) -> Protected:
    outer, request_id = channel.protect(message(code, path))
    outer.opt.oscore = extend(outer.opt.oscore, field)
    return Protected(outer, channel, request_id)
