"""A device on a bare socket, for tests that choose tokens, ports, Partial IVs and blocks."""

from dataclasses import dataclass
from typing import Any

from aiocoap import CON, CONTENT, GET, POST, UNAUTHORIZED, Code, Message

from .group_key import GroupKey
from .handshake import Handshake
from .identity import EdhocIdentity, Identity, PskChannel, PskIdentity
from .joining import Challenge, JoinRequest
from .membership import Membership
from .raw import RawClient, message
from .wire import GROUPCOMM_CBOR, describe


@dataclass(frozen=True)
class Protected:
    """A protected request, and the means to read what answers it."""

    outer: Message
    channel: Any
    request_id: Any

    def open(self, response: Message) -> Message:
        assert response.opt.oscore is not None, f"not protected: {describe(response)}"
        return self.channel.unprotect(response, self.request_id)[0]


class RawDevice:
    """`client` and `channel` may be replaced, to move to another port or context."""

    def __init__(self, name: str, identity: Identity, client: RawClient, manager_credential: bytes) -> None:
        self.name = name
        self.identity = identity
        self.client = client
        self.channel: Any = None
        self._manager_credential = manager_credential

    def handshake(self, c_i: bytes = b"\x0a") -> Handshake:
        assert isinstance(self.identity, EdhocIdentity)
        return Handshake(self.client, self.identity, self._manager_credential, c_i)

    def connect(self) -> None:
        """Takes a new channel. The first request does this by itself."""
        if isinstance(self.identity, PskIdentity):
            self.channel = PskChannel(self.identity)
        else:
            self.channel = self.handshake().sequential()

    def protect(
        self, code: Code, path: str, payload: bytes = b"", *, piv: int | None = None, **options: Any
    ) -> Protected:
        if self.channel is None:
            self.connect()
        if piv is not None:
            self.channel.sender_sequence_number = piv
        if payload:
            options = {"content_format": GROUPCOMM_CBOR, **options}
        outer, request_id = self.channel.protect(message(code, path, payload, **options))
        return Protected(outer, self.channel, request_id)

    def send(self, request: Protected, token: bytes | None = None) -> Message:
        """The outer response. Each call uses a new message ID."""
        return self.client.exchange(self.client.frame(request.outer, token=token))

    def request(self, code: Code, path: str, payload: bytes = b"", **options: Any) -> Message:
        """The inner response, after answering an Echo challenge if one comes (RFC 8613, appendix B.1.2)."""
        return self._exchange(code, path, payload, **options)[1]

    def challenge(self, group: str) -> Challenge:
        return Challenge.read(self.request(POST, f"/ace-group/{group}"))

    def submit(self, join: JoinRequest) -> Message:
        return self.request(POST, f"/ace-group/{join.group}", join.payload)

    def join(self, group: str, key: GroupKey | None = None) -> Membership:
        """Asks for no credentials, so that the response is one block."""
        join = JoinRequest(group, self.challenge(group), key=key)
        join.ask_for_no_credentials()
        return join.accept(self.submit(join))

    def observe(self, path: str, token: bytes | None = None) -> Protected:
        registration, first = self._exchange(GET, path, b"", token=token, observe=0)
        assert first.code == CONTENT, describe(first)
        assert first.opt.observe is not None, "the server did not register the observation"
        return registration

    def notification(self, registration: Protected) -> Message:
        """The next notification, acknowledged and unprotected."""
        outer = self.client.receive(lambda m: m.token == registration.outer.token).message
        if outer.mtype == CON:
            self.client.acknowledge(outer)
        return registration.open(outer)

    def _exchange(
        self, code: Code, path: str, payload: bytes, token: bytes | None = None, **options: Any
    ) -> tuple[Protected, Message]:
        request = self.protect(code, path, payload, **options)
        response = request.open(self.send(request, token))
        if response.code == UNAUTHORIZED and response.opt.echo is not None:
            request = self.protect(code, path, payload, **options | {"echo": response.opt.echo, "piv": None})
            response = request.open(self.send(request, token))
        return request, response
