"""A device made of stock aiocoap."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

import cbor2
from aiocoap import CONTENT, DELETE, DELETED, GET, POST, Code, Context, Message

from .group_key import GroupKey
from .identity import Identity, PskChannel, PskIdentity
from .joining import Challenge, JoinRequest
from .membership import Membership
from .ports import Port, authority
from .waiting import PATIENCE, eventually
from .wire import GROUPCOMM_CBOR, SENDER_ROLES, describe


class Observation:
    """Collects the notifications of a group's resource and applies each rekey."""

    def __init__(self, request: Any, membership: Membership) -> None:
        self.notifications: list[Message] = []
        self._membership = membership
        # aiocoap ends an observation whose request object is dropped.
        self._request = request
        self._task = asyncio.create_task(self._follow())

    async def reaches(self, epoch: int) -> None:
        await eventually(lambda: self._membership.num >= epoch or self._task.done(), f"epoch {epoch} arrives")
        if self._membership.num < epoch:
            self._task.result()
        assert self._membership.num == epoch, [describe(message) for message in self.notifications]

    async def ends(self) -> Message:
        """Waits for the server to end the observation, and returns its last word."""
        await asyncio.wait_for(self._task, PATIENCE)
        return self.notifications[-1]

    def cancel(self) -> None:
        self._task.cancel()

    async def _follow(self) -> None:
        async for notification in self._request.observation:
            self.notifications.append(notification)
            if notification.code == CONTENT:
                self._membership.apply(cbor2.loads(notification.payload))


class Device:
    """Keeps one channel. `as_shipped` leaves that to aiocoap, which runs EDHOC for every request."""

    def __init__(
        self,
        name: str,
        identity: Identity,
        manager: tuple[str, int],
        manager_credential: bytes,
        *,
        combined: bool = True,
        as_shipped: bool = False,
    ) -> None:
        self.name = name
        self.identity = identity
        self.channel: Any = None
        self.groups: dict[str, Membership] = {}
        self._loopback = "::1" if ":" in manager[0] else "::ffff:127.0.0.1"
        self._origin = f"coap://{authority(*manager)}"
        self._manager_credential = manager_credential
        self._combined = combined
        self._as_shipped = as_shipped
        self._port = Port()
        self._context: Any = None
        self._observations: list[Observation] = []

    async def connect(self) -> None:
        """Takes a new channel, as after a reboot. The first request does this by itself."""
        if self._context is None:
            # A client context would bind the wildcard address.
            self._context = await Context.create_server_context(
                None, bind=(self._loopback, self._port.number), transports=["oscore", "udp6"]
            )
        if isinstance(self.identity, PskIdentity):
            self.channel = PskChannel(self.identity)
        else:
            self.channel = self.identity.for_aiocoap(self._manager_credential, combined=self._combined)
            if not self._as_shipped:
                probe = Message(code=POST, uri=f"{self._origin}/.well-known/edhoc")
                await self._context.find_remote_and_interface(probe)
                log = logging.getLogger("edhoc")
                handshake = self.channel.establish_context(self._context, probe.remote, None, None, log)
                self.channel = await asyncio.wait_for(handshake, PATIENCE)
        self._context.client_credentials[f"{self._origin}/*"] = self.channel

    async def close(self) -> None:
        for observation in self._observations:
            observation.cancel()
        if self._context is not None:
            await self._context.shutdown()
            self._context = None
        self._port.release()

    async def request(self, code: Code, path: str, payload: bytes = b"", **options: Any) -> Message:
        """A protected request. A payload is ace-groupcomm+cbor unless `content_format` says otherwise."""
        request = await self._send(code, path, payload, options)
        return await asyncio.wait_for(request.response, PATIENCE)

    async def start(self, code: Code, path: str, **options: Any) -> Any:
        """aiocoap's request object, which has the response and the observation."""
        return await self._send(code, path, b"", options)

    async def get(self, path: str) -> Any:
        """The decoded CBOR of a 2.05."""
        response = await self.request(GET, path)
        assert response.code == CONTENT, describe(response)
        return cbor2.loads(response.payload)

    async def challenge(self, group: str) -> Challenge:
        return Challenge.read(await self.request(POST, f"/ace-group/{group}"))

    async def submit(self, join: JoinRequest) -> Message:
        return await self.request(POST, f"/ace-group/{join.group}", join.payload)

    async def join(
        self,
        group: str,
        roles: Sequence[str] = SENDER_ROLES,
        *,
        key: GroupKey | None = None,
        empty_proof: bool = False,
    ) -> Membership:
        join = JoinRequest(group, None if empty_proof else await self.challenge(group), roles, key)
        self.groups[group] = join.accept(await self.submit(join))
        return self.groups[group]

    async def observe(self, group: str) -> Observation:
        request = await self._send(GET, f"/ace-group/{group}", b"", {"observe": 0})
        first = await asyncio.wait_for(request.response, PATIENCE)
        assert first.code == CONTENT, describe(first)
        assert first.opt.observe is not None, "the server did not register the observation"
        self.groups[group].apply(cbor2.loads(first.payload))
        self._observations.append(Observation(request, self.groups[group]))
        return self._observations[-1]

    async def fetch_key(self, group: str) -> None:
        self.groups[group].apply(await self.get(f"/ace-group/{group}"))

    async def fetch_credentials(self, group: str) -> None:
        self.groups[group].learn_peers(await self.get(f"/ace-group/{group}/creds"))

    async def leave(self, group: str) -> None:
        response = await self.request(DELETE, f"/ace-group/{group}/nodes/{self.groups[group].node}")
        assert response.code == DELETED, describe(response)

    async def _send(self, code: Code, path: str, payload: bytes, options: dict[str, Any]) -> Any:
        if self.channel is None:
            await self.connect()
        if payload:
            options = {"content_format": GROUPCOMM_CBOR, **options}
        return self._context.request(Message(code=code, uri=self._origin + path, payload=payload, **options))
