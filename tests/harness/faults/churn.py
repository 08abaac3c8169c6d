"""What devices and their operator do while the faults happen."""

import asyncio
import contextlib
import random
import time
from typing import Any

import httpx
from aiocoap import BAD_REQUEST, CONTENT, DELETE, DELETED, FORBIDDEN, GET, POST, Message

from ..control import CONTROL_URI, own_uri
from ..joining import Challenge, JoinRequest
from ..raw_device import RawDevice
from ..server import Server
from ..waiting import PATIENCE, STEP
from ..wire import SENDER_ROLES, describe
from .ledger import Breach, Ledger
from .line import OUTAGE, Line, sender_id


class Operator:
    """Asks either server, and asks again until one gives a verdict."""

    def __init__(self, servers: list[Server], ledger: Ledger, dice: random.Random) -> None:
        self._servers, self._ledger, self._dice = servers, ledger, dice
        headers = servers[0].api.http.headers
        self.http = httpx.AsyncClient(headers=headers, timeout=PATIENCE, trust_env=False, verify=False)

    async def call(self, method: str, path: str, **options: Any) -> httpx.Response:
        deadline = time.monotonic() + OUTAGE
        while time.monotonic() < deadline:
            url = f"http://{self._dice.choice(self._servers).http}/api/v1{path}"
            with contextlib.suppress(httpx.NetworkError, httpx.RemoteProtocolError):
                response = await self.http.request(method, url, **options)
                if response.status_code != 503:
                    return response
            await asyncio.sleep(STEP * 2)
        raise TimeoutError(f"no server answers {method} {path}")

    async def epoch(self, group: str, method: str = "GET", action: str = "") -> int:
        shown = (await self.call(method, f"/groups/{group}{action}")).raise_for_status().json()
        self._ledger.epoch(group, shown["epoch"], shown["gid"])
        return int(shown["epoch"])

    async def rekey(self, group: str) -> None:
        await self.epoch(group, "POST", "/rekey")
        self._ledger.counts["rekeys by the operator"] += 1


class Member:
    """Does one thing at a time, so it always knows whether it should be in its group.

    It never polls for keys: it observes, or else has a `control_uri`.
    """

    def __init__(
        self, device: RawDevice, group: str, line: Line, operator: Operator, ledger: Ledger, *, observes: bool
    ) -> None:
        self.name, self.group, self.line = device.name, group, line
        self.is_in = False
        self.sender_id: str | None = None
        self._operator, self._ledger = operator, ledger
        self._path = f"/ace-group/{group}"
        self._control = {} if observes else {CONTROL_URI: own_uri(device)}
        self._challenge = device.challenge(group)
        self._is_granted = True

    async def step(self, dice: random.Random) -> None:
        if self.is_in:
            await dice.choice([self.renew, self.join, self.leave, self.be_evicted, self.be_evicted])()
        else:
            await self.intrude()
            await self.join()

    async def join(self) -> None:
        self._ledger.unbar(self.name)
        if not self._is_granted:
            grant = f"/groups/{self.group}/grants/{self.name}"
            (await self._operator.call("PUT", grant, json={"roles": SENDER_ROLES})).raise_for_status()
            self._is_granted = True
        # A proof counts once, so one whose answer was lost is refused when it comes again.
        while (response := await self._ask_to_join()).code == BAD_REQUEST:
            self._challenge = Challenge.read(await self.line.request(POST, self._path))
        self._take_sender_id(response, "joins")
        self.is_in = True
        if not self._control:
            self._expect(await self.line.request(GET, self._path, observe=0), CONTENT)

    async def renew(self) -> None:
        self._take_sender_id(await self.line.request(POST, f"{self._path}/nodes/{self.name}"), "renewals")

    async def leave(self) -> None:
        self._expect(await self.line.request(GET, f"{self._path}/active"), CONTENT)
        self._expect(await self.line.request(DELETE, f"{self._path}/nodes/{self.name}"), DELETED, FORBIDDEN)
        await self._note_removal("leaves")

    async def be_evicted(self) -> None:
        self._expect(await self.line.request(GET, f"{self._path}/active"), CONTENT)
        response = await self._operator.call("DELETE", f"/groups/{self.group}/members/{self.name}")
        # As with 4.03 above, 404 follows an attempt whose answer was lost.
        assert response.status_code in (204, 404), response.text
        self._is_granted = False
        await self._note_removal("evictions")

    async def intrude(self) -> None:
        """The ledger would see any key that this brings."""
        await self.line.request(GET, self._path, observe=0)
        if not self._is_granted:
            await self._ask_to_join()

    async def _ask_to_join(self) -> Message:
        join = JoinRequest(self.group, self._challenge)
        join.ask_for_no_credentials()
        join.fields |= self._control
        return await self.line.request(POST, self._path, join.payload)

    def _take_sender_id(self, response: Message, counted: str) -> None:
        issued = sender_id(response)
        self._ledger.insist(issued, Breach.LOST_CHANGE, f"{self.name} got {describe(response)}")
        self.sender_id = issued.hex() if issued else None
        self._ledger.counts[counted] += 1

    async def _note_removal(self, counted: str) -> None:
        self.is_in = False
        self._ledger.counts[counted] += 1
        self._ledger.bar(self.name, await self._operator.epoch(self.group))

    def _expect(self, response: Message, *codes: int) -> None:
        self._ledger.insist(
            response.code in codes, Breach.LOST_CHANGE, f"{self.name} got {describe(response)}"
        )
