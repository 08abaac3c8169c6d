"""Rounds of churn and faults, each followed by a calm in which everything must add up."""

import asyncio
import random
import time

from ..fleet import Fleet
from ..identity import PskIdentity
from ..instances import Instance
from ..server import Server
from ..waiting import STEP
from .churn import Member, Operator
from .ledger import Breach, Ledger
from .line import Line, Network

GROUPS = ("lights", "blinds")
KILLS_PER_POSTGRES_CRASH = 10
# All of CoAP's retransmissions of one message, and the wait before a server tries afresh.
CONVERGENCE = 120.0


class Trial:
    """The seed fixes each actor's choices, though not how the actors interleave."""

    def __init__(self, postgres: Instance, servers: list[Server], fleet: Fleet, size: int, seed: int) -> None:
        self.ledger = Ledger()
        self.members: list[Member] = []
        self._postgres, self.servers = postgres, servers
        self._seeds = random.Random(seed)
        self._network = Network(servers)
        self.operator = Operator(servers, self.ledger, self._dice())
        self._is_calm = True
        for group in GROUPS:
            servers[0].api.create_group(group)
        for number in range(size):
            group, identity = GROUPS[number % 2], PskIdentity() if number % 3 == 2 else None
            device = fleet.raw_device(f"device{number}", group, identity=identity)
            line = Line(device, group, self._network, self.ledger, self._dice())
            self.members.append(
                Member(device, group, line, self.operator, self.ledger, observes=number % 4 < 2)
            )

    async def close(self) -> None:
        await self.operator.http.aclose()
        for member in self.members:
            member.line.close()

    async def storm(self, kills: int, loss: float) -> None:
        """Ends with a kill, so that the calm begins with deliveries unfinished."""
        self._is_calm, self._network.loss = False, loss
        dice = self._dice()
        async with asyncio.TaskGroup() as tasks:
            actors = [tasks.create_task(self._churn(member, self._dice())) for member in self.members]
            actors.append(tasks.create_task(self._rekey(self._dice())))
            while kills > 1:
                await asyncio.sleep(dice.uniform(0.05, 0.6))
                victims = dice.sample(self.servers, min(dice.choice([1, 2]), kills - 1))
                await self._kill(victims)
                kills -= len(victims)
            self._is_calm = True
            await asyncio.wait(actors)
            await self.operator.rekey(dice.choice(GROUPS))
            await self._kill([dice.choice(self.servers)])
        self._network.loss = 0

    async def judge(self, patience: float = CONVERGENCE) -> dict[Breach, list[str]]:
        deadline = time.monotonic() + patience
        for group in GROUPS:
            members = [member for member in self.members if member.group == group and member.is_in]
            epoch = await self.operator.epoch(group)
            while (
                behind := [m.name for m in members if m.line.num != epoch]
            ) and time.monotonic() < deadline:
                await asyncio.sleep(STEP)
            self.ledger.insist(not behind, Breach.BEHIND, f"{behind} lack epoch {epoch} of {group}")
            self.ledger.compare(self.servers[0].api, group, {m.name: m.sender_id for m in members})
        return dict(self.ledger.breaches)

    async def _churn(self, member: Member, dice: random.Random) -> None:
        while not self._is_calm:
            await member.step(dice)
            await asyncio.sleep(dice.uniform(0, 2 if member.is_in else 0.7))

    async def _rekey(self, dice: random.Random) -> None:
        while not self._is_calm:
            await self.operator.rekey(dice.choice(GROUPS))
            await asyncio.sleep(dice.uniform(0, 1))

    async def _kill(self, victims: list[Server]) -> None:
        counts = self.ledger.counts
        await asyncio.gather(*(asyncio.to_thread(server.kill) for server in victims))
        self._network.down.update(victims)
        counts["servers killed"] += len(victims)
        if counts["servers killed"] // KILLS_PER_POSTGRES_CRASH > counts["crashes of Postgres"]:
            await asyncio.to_thread(self._postgres.crash)
            await asyncio.to_thread(self._postgres.start)
            counts["crashes of Postgres"] += 1
        await asyncio.gather(*(asyncio.to_thread(server.start) for server in victims))
        self._network.down.clear()

    def _dice(self) -> random.Random:
        return random.Random(self._seeds.random())
