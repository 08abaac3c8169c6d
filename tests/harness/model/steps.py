"""The things that happen to a building. Each does it, and notes in the model what should follow."""

import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cbor2
from aiocoap import CONTENT, DELETE, DELETED, FORBIDDEN, GET, POST

from ..clock import MINUTE, YEAR, Clock
from ..fleet import Fleet
from ..identity import EdhocIdentity
from ..joining import Challenge, JoinRequest
from ..server import Server
from ..shell import shell
from ..tokens import AuthorizationServer
from ..waiting import wait_until
from ..wire import Key, Param
from .building import NONE, Building, Roles, Room
from .party import Party

JOINS = [["requester"], ["responder"], ["requester", "responder"], ["monitor"]]
GRANTS = [*JOINS, ["verifier"], *[["requester", "responder", "monitor"]] * 4]
MISDATED = """
    SELECT time FROM token_cutoffs WHERE time > now() + interval '1 day'
    UNION ALL SELECT deleted_at FROM groups WHERE deleted_at > now() + interval '1 day'
    UNION ALL SELECT keyed_at FROM groups
              WHERE deleted_at IS NULL AND abs(extract(epoch FROM keyed_at - now())) > 86400
"""


class Steps:
    def __init__(self, server: Server, fleet: Fleet, clock: Clock, backups: Path, seed: int) -> None:
        self.server, self.api, self.fleet, self.clock = server, server.api, fleet, clock
        self.rng, self.issuer = random.Random(seed), AuthorizationServer()
        self.issuer.register(self.api)
        self._manager, self._backups = self.api.edhoc_credential(), backups
        self._true_offset = 0
        self._focus: tuple[int, str] | None = None
        # "c" is two devices: one has the credential, and the other the tokens.
        parties = [self._party(name, EdhocIdentity(kid=name.encode())) for name in "abc"]
        self.building = Building(server, [*parties, *(self._party(name, None) for name in "cd")], ["x", "y"])
        self._furnish()
        for room in self.building.rooms.values():
            for party in parties:
                self._grant(room, party.name, GRANTS[-1])
        self.back_up()

    def history(self) -> list[Callable[[], None]]:
        """Every kind of step, in random order. Some come as episodes, in which one device and one group
        go through several steps with random roles."""
        often = [self.join] * 4 + [self.grant, self.issue_token, self.observe, self.poll] * 2
        by_devices = [self.join_unheard, self.poll_unheard, self.renew, self.leave, self.reconnect, self.move]
        by_operators = [self.evict, self.rekey, self.replace, self.recreate, self.back_up]
        singles = [*often, *by_devices, *by_operators, self.restore, self.crash, self.set_clock]
        removal = self.rng.choice([self.evict, self.replace])
        episodes = [
            *[[self.widen, self.join, self.join, self.narrow]] * 3,
            [self.issue_token, self.join, self.recreate, self.reconnect],
            [self.issue_token, self.narrow, self.join, self.set_clock, removal, self.reconnect],
            [self.widen, self.join, self.rekey, self.poll_unheard],
            [self.widen, self.join, self.observe, self.set_clock, self.rekey],
            [self.widen, self.join, self.back_up, self.renew, removal, self.restore],
        ]
        parts = [[step] for step in singles] + episodes
        self.rng.shuffle(parts)
        return [step for part in parts for step in (self.turn_away, *part)]

    def turn_away(self) -> None:
        """The next step is free to choose its device and its group."""
        self._focus = None

    def widen(self) -> None:
        self.grant(GRANTS[-1])

    def narrow(self) -> None:
        """To the roles with which the device last joined."""
        party, room = self._pick()
        self.grant(sorted(room.members.get(party.name, ["verifier"])))

    def join(self, *, heard: bool = True) -> None:
        party, room = self._pick()
        covered = [roles for roles in JOINS if set(roles) <= room.granted(party)]
        roles = self.rng.choice(covered if covered and self.rng.random() < 0.9 else JOINS)
        hint = party.ask(POST, room.path)
        if hint is None or hint.code == FORBIDDEN:
            assert hint is None or not covered
            return
        request = JoinRequest(room.name, Challenge.read(hint), roles)
        request.ask_for_no_credentials()
        response = (party.ask if heard else party.ask_and_lose_answer)(POST, room.path, request.payload)
        assert response is not None
        assert response.code.is_successful() == (roles in covered), "invariant 6"
        if roles not in covered:
            return
        key = cbor2.loads(response.payload)[Param.KEY]
        assert party.name in room.members or key[Key.CONTEXT_ID] != room.gid, "invariant 5"
        room.members[party.name] = frozenset(roles)
        if Key.SENDER_ID in key:
            room.issue(key[Key.SENDER_ID], party)
        namesakes = {other for other in self.building.parties if other.name == party.name}
        if heard:
            party.learn(response)
            room.unaware -= namesakes
        else:
            room.unaware |= namesakes

    def join_unheard(self) -> None:
        self.join(heard=False)

    def observe(self) -> None:
        self.poll(observe=0)

    def poll(self, **options: Any) -> None:
        party, room = self._pick(Room.is_used_by)
        response = party.ask(GET, room.path, **options)
        if response is not None and response.code == CONTENT:
            party.learn(response)
            for namesake in self.building.parties:
                # A member has one observation of its group.
                if options and namesake.name == party.name and namesake is not party:
                    namesake.watches.pop(room.path, None)

    def poll_unheard(self) -> None:
        party, room = self._pick(Room.is_used_by)
        if party.ask(GET, "/.well-known/kudos") is not None:
            party.ask_and_lose_answer(GET, room.path)

    def renew(self) -> None:
        party, room = self._pick(Room.is_used_by)
        response = party.ask(POST, f"{room.path}/nodes/{party.name}")
        if response is not None:
            sends = room.serves(party) and "monitor" not in room.members[party.name]
            assert response.code.is_successful() == sends
            if sends:
                room.issue(cbor2.loads(response.payload)[Param.GROUP_SENDER_ID], party)

    def leave(self) -> None:
        party, room = self._pick(Room.is_used_by)
        response = party.ask(DELETE, f"{room.path}/nodes/{party.name}")
        if response is not None:
            assert response.code == (DELETED if room.serves(party) else FORBIDDEN)
            if response.code == DELETED:
                del room.members[party.name]

    def reconnect(self) -> None:
        """For the holder of a token, this posts the same token again."""
        self._pick()[0].connect()

    def move(self) -> None:
        """To another port, so that whatever is pushed to the old one is lost."""
        party, _ = self._pick()
        party.client = self.fleet.client()
        party.watches.clear()
        if party.device is not None:
            party.device.client = party.client

    def grant(self, roles: list[str] | None = None) -> None:
        party, room = self._pick(lambda _, party: party.device is not None)
        if self.api.http.get(f"/devices/{party.name}").is_success:
            self._grant(room, party.name, roles or self.rng.choice(GRANTS))

    def evict(self) -> None:
        party, room = self._pick(Room.is_used_by)
        had = [held.pop(party.name, None) for held in (room.operator, room.token, room.members)]
        self.api.call("DELETE", f"/groups/{room.name}/members/{party.name}", 204 if any(had) else 404)

    def rekey(self) -> None:
        self.api.rekey(self._pick()[1].name)

    def issue_token(self) -> None:
        # Tokens are dated in whole seconds, and must be later than every removal.
        self._put_clock(self._true_offset)
        self._true_offset += 2
        self._put_clock(self._true_offset)
        party, room = self._pick(lambda _, party: party.by_token)
        rooms = sorted({room.name, self.rng.choice(sorted(self.building.rooms))})
        scope = {name: self.rng.choice(GRANTS) for name in rooms}
        party.token = self.issuer.issue(party.name, scope, iat=int(self.clock.now().timestamp()), exp=None)
        assert party.connect(), "a new token is refused"
        for name, room in self.building.rooms.items():
            room.token.pop(party.name, None)
            if name in scope:
                room.token[party.name] = frozenset(scope[name])

    def replace(self) -> None:
        """A device is stolen. It is revoked, and then replaced if it has a credential."""
        old, _ = self._pick()
        if old.name == "d":
            self.evict()
            return
        self.api.call("POST", f"/devices/{old.name}/revoke", 200)
        for party in [party for party in self.building.parties if party.name == old.name]:
            self.building.stolen.append(party)
            new = self._party(party.name, party.identity and EdhocIdentity(kid=party.name.encode()))
            self.building.parties[self.building.parties.index(party)] = new
        for room in self.building.rooms.values():
            for held in (room.token, room.members):
                held.pop(old.name, None)
        self._furnish()

    def recreate(self) -> None:
        name = self._pick()[1].name
        self.api.call("DELETE", f"/groups/{name}", 204)
        self.building.rooms[name] = Room(name)
        self._furnish()

    def crash(self) -> None:
        self.server.restart()

    def set_clock(self) -> None:
        wrong = self.clock.offset != self._true_offset
        self._put_clock(self._true_offset + (0 if wrong else self.rng.choice([-MINUTE, YEAR])))

    def back_up(self) -> None:
        shell(self.server, "backup", self._backups / f"{len(list(self._backups.iterdir()))}.backup")

    def restore(self) -> None:
        """Any earlier backup. What was granted since is lost, and what was taken away must stay so."""
        self._put_clock(self._true_offset)
        assert self.server.terminate() == 0
        self.server.database.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        shell(self.server, "restore", self.rng.choice(sorted(self._backups.iterdir())))
        self.server.start()
        self._furnish()
        operator, token = (self.building.shown_grants(source) for source in ("operator", "token"))
        for party in self.building.parties:
            party.watches.clear()
        for name, room in self.building.rooms.items():
            for device, roles in operator[name].items():
                assert roles <= room.operator.get(device, NONE), f"{device} has a grant in {name} again"
            room.operator, room.token, room.usable = operator[name], token[name], {}
            room.members = {device: Roles(m["roles"]) for device, m in self.api.members(name).items()}
            assert bytes.fromhex(self.api.get(f"/groups/{name}")["gid"]) != room.gid
        # The Authorization Server issues new tokens, since the database may know neither of the old.
        for party in self.building.parties:
            if party.by_token:
                party.token = party.device = None
            else:
                party.ask(GET, "/.well-known/kudos")

    def _pick(self, suits: Callable[[Room, Party], bool] = lambda *_: True) -> tuple[Party, Room]:
        """The device and the group of this episode. Its first step chooses a pair that `suits` it."""
        parties, rooms = self.building.parties, self.building.rooms
        if self._focus is None:
            pairs = [(at, name) for at in range(len(parties)) for name in rooms]
            suited = [(at, name) for at, name in pairs if suits(rooms[name], parties[at])]
            self._focus = self.rng.choice(suited or pairs)
        return parties[self._focus[0]], rooms[self._focus[1]]

    def _party(self, name: str, identity: EdhocIdentity | None) -> Party:
        return Party(name, self.fleet.client(), self._manager, identity)

    def _grant(self, room: Room, device: str, roles: list[str]) -> None:
        """The preview must say what then happens."""
        path, epoch = f"/groups/{room.name}/grants/{device}", self.api.epoch(room.name)
        before = set(self.api.members(room.name))
        impact = self.api.call("PUT", path, 200, json={"roles": roles, "dry_run": True})["impact"]
        self.api.grant(room.name, device, roles)
        room.operator[device] = frozenset(roles)
        after = set(self.api.members(room.name))
        rekeys = self.api.epoch(room.name) > epoch
        assert (set(impact["evicted"]), bool(impact["rekeyed_groups"])) == (before - after, rekeys)
        assert impact["rekeyed_devices"] == len(after) * rekeys

    def _furnish(self) -> None:
        """Creates the groups and enrols the devices that are missing."""
        for name in self.building.rooms:
            if not self.api.http.get(f"/groups/{name}").is_success:
                self.api.create_group(name)
                self.building.rooms[name] = Room(name)
        for party in self.building.parties:
            shown = self.api.http.get(f"/devices/{party.name}")
            if party.identity is None:
                continue
            if not shown.is_success:
                self.api.enrol(party.name, **party.identity.enrolment())
            elif shown.json()["credential"] != party.identity.credential.hex():
                assert not shown.json()["active"], f"the stolen {party.name} is back"
                self.api.call("POST", f"/devices/{party.name}/replace", 200, json=party.identity.enrolment())

    def _put_clock(self, offset: int) -> None:
        """After a year's step, waits until keys and removals are dated by the new time."""
        is_far = abs(offset - self.clock.offset) > YEAR / 2
        self.clock.set(offset)

        def are_redated() -> bool:
            return not self.server.database.sql(MISDATED)

        if is_far:
            self.api.rekey("x")
            wait_until(are_redated, "the dates follow the clock")
