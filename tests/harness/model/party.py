"""One physical device: what it has really received, whatever the server believes."""

import time
from dataclasses import dataclass
from typing import Any

import cbor2
from aiocoap import CON, CONTENT, GET, UNAUTHORIZED, Code, Message, oscore

from ..identity import EdhocIdentity
from ..raw import RawClient
from ..raw_device import Protected, RawDevice
from ..tokens import Token
from ..wire import Key, Param

# RFC 7641, section 3.4.
HALF_RANGE = 1 << 23
REORDERING = 128


@dataclass
class Watch:
    registration: Protected
    value: int
    time: float


class Party:
    """It has an EDHOC `identity` or a `token`. Two parties may have one name."""

    def __init__(self, name: str, client: RawClient, manager: bytes, identity: EdhocIdentity | None) -> None:
        self.name, self.identity, self._manager = name, identity, manager
        self.client = client
        self.token: Token | None = None
        self.device: RawDevice | None = None
        # Each Gid whose key it has, with that key.
        self.keys: dict[bytes, bytes] = {}
        self.watches: dict[str, Watch] = {}
        self._nonces: dict[tuple[bytes, bytes], bytes] = {}

    def __repr__(self) -> str:
        return f"{self.name} by {'token' if self.by_token else 'EDHOC'}"

    @property
    def by_token(self) -> bool:
        return self.identity is None

    def connect(self) -> bool:
        """Takes a new channel, as after a restart. False if it is refused."""
        self.watches.clear()
        self.device = None
        if self.identity is not None:
            self.device = RawDevice(self.name, self.identity, self.client, self._manager)
            self.device.connect()
        elif (
            self.token is not None and (posted := self.token.post(self.client)).response.code.is_successful()
        ):
            self.device = posted.device()
            self.device.request(GET, "/.well-known/core", uri_query=["rt=ace.ai"])
        return self.device is not None

    def ask(self, code: Code, path: str, payload: bytes = b"", **options: Any) -> Message | None:
        """The answer, over a new channel if the old one is gone. None if it gets no channel."""
        for _ in range(4):
            if self.device is None and not self.connect():
                return None
            assert self.device is not None
            request = self.device.protect(code, path, payload, **options)
            outer = self.device.send(request)
            if outer.opt.oscore is None:
                assert outer.code == UNAUTHORIZED, f"{self} is told {outer.code} of its lost channel"
                self.device = None
                continue
            response = self._open(request, outer)
            if response.code == UNAUTHORIZED and response.opt.echo is not None:
                options["echo"] = response.opt.echo
                continue
            if options.get("observe") == 0 and response.code == CONTENT:
                self.watches[path] = Watch(request, outer.opt.observe, time.monotonic())
            return response
        raise AssertionError(f"{self} gets no answer")

    def ask_and_lose_answer(self, code: Code, path: str, payload: bytes = b"") -> Message:
        """Gives what the server answered, which the party itself never learns."""
        assert self.device is not None
        request = self.device.protect(code, path, payload)
        self.client.send(self.client.frame(request.outer))
        return self._open(request, self.client.receive(lambda m: m.token == request.outer.token).message)

    def learn(self, message: Message) -> None:
        key = cbor2.loads(message.payload)[Param.KEY]
        self.keys[key[Key.CONTEXT_ID]] = key[Key.MS]

    def follow(self, path: str, gid: bytes | None) -> None:
        """Takes notifications until it has the key of `gid`, or without one until the observation ends."""
        watch = self.watches[path]
        while gid not in self.keys:
            outer = self.client.receive(lambda m: m.token == watch.registration.outer.token).message
            if outer.mtype == CON:
                self.client.acknowledge(outer)
            notification = self._open(watch.registration, outer)
            if notification.code != CONTENT:
                del self.watches[path]
                return
            is_newer = 0 < (outer.opt.observe - watch.value) % (2 * HALF_RANGE) < HALF_RANGE
            is_copy = outer.opt.observe == watch.value
            assert is_newer or is_copy or time.monotonic() > watch.time + REORDERING, (
                "an observer would drop it"
            )
            watch.value, watch.time = outer.opt.observe, time.monotonic()
            self.learn(notification)

    def _open(self, request: Protected, outer: Message) -> Message:
        nonce = (request.channel.recipient_key, oscore.verify_start(outer)[oscore.COSE_PIV])
        assert self._nonces.setdefault(nonce, outer.payload) == outer.payload, "invariant 2"
        return request.open(outer)
