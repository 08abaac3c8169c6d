"""What operators and an Authorization Server have decided, and the checks that follow every step."""

import re
from dataclasses import dataclass, field
from typing import Any

from aiocoap import CONTENT, FORBIDDEN, GET

from ..api import Api
from ..server import Server
from ..waiting import wait_until
from .party import Party

Roles = frozenset[str]
NONE: Roles = frozenset()


@dataclass
class Room:
    """One group, from its creation to its deletion."""

    name: str
    operator: dict[str, Roles] = field(default_factory=dict)
    token: dict[str, Roles] = field(default_factory=dict)
    # The roles of each member's latest join.
    members: dict[str, Roles] = field(default_factory=dict)
    # The Sender IDs that peers accept under the current key: who has each, and for which roles.
    usable: dict[bytes, tuple[Party, Roles]] = field(default_factory=dict)
    issued: set[bytes] = field(default_factory=set)
    # Those whose latest Join Response was lost, so that they do not know that they are members.
    unaware: set[Party] = field(default_factory=set)
    gid: bytes = b""

    @property
    def path(self) -> str:
        return f"/ace-group/{self.name}"

    def granted(self, party: Party) -> Roles:
        by_token = self.token.get(party.name, NONE) if party.by_token else NONE
        return self.operator.get(party.name, NONE) | by_token

    def serves(self, party: Party) -> bool:
        return party.name in self.members and self.members[party.name] <= self.granted(party)

    def is_used_by(self, party: Party) -> bool:
        return self.serves(party) and party not in self.unaware

    def issue(self, sender_id: bytes, party: Party) -> None:
        assert sender_id not in self.issued, "invariant 3"
        self.issued.add(sender_id)
        self.usable[sender_id] = (party, self.members[party.name])


class Building:
    def __init__(self, server: Server, parties: list[Party], rooms: list[str]) -> None:
        self.server, self.parties = server, parties
        self.rooms = {name: Room(name) for name in rooms}
        # Revoked devices, with the keys that they took along.
        self.stolen: list[Party] = []
        self._gids: set[bytes] = set()
        self._grants: Any = None
        self._records: Any = None

    @property
    def api(self) -> Api:
        return self.server.api

    def check(self) -> None:
        for room in self.rooms.values():
            self._check_members(room)
            self._check_keys(room)
            self._check_doors(room)
        self._check_grants()

    def _check_members(self, room: Room) -> None:
        members = self.api.members(room.name)
        for name in set(room.members) - set(members):
            own = [party for party in self.parties if party.name == name]
            assert not all(map(room.serves, own)), f"{name} is evicted from {room.name} for nothing"
            del room.members[name]
        assert {name: frozenset(m["roles"]) for name, m in members.items()} == room.members
        gid = bytes.fromhex(self.api.get(f"/groups/{room.name}")["gid"])
        if gid != room.gid:
            assert gid not in self._gids, "invariant 3"
            self._gids.add(gid)
            current = {bytes.fromhex(m["sender_id"]) for m in members.values() if m["sender_id"]}
            room.gid, room.usable = gid, {i: use for i, use in room.usable.items() if i in current}

    def _check_keys(self, room: Room) -> None:
        for party in self.parties:
            if room.path in party.watches:
                party.follow(room.path, room.gid if party.name in room.members else None)
            if party not in room.unaware and (answer := party.ask(GET, f"{room.path}/policies")) is not None:
                assert answer.code == (CONTENT if room.serves(party) else FORBIDDEN), "invariant 6"
            if room.gid in party.keys:
                assert party.name in room.members, f"invariant 4: {party} has the key of {room.name}"
                assert room.granted(party) - {"verifier"}, f"invariant 4: {party} has no grant"
        assert not any(room.gid in party.keys for party in self.stolen), "invariant 4"
        for party, roles in room.usable.values():
            assert roles <= room.granted(party), f"{party} can still be {set(roles)} in {room.name}"

    def _check_doors(self, room: Room) -> None:
        """Receipts are written a moment after the event, so the doors are given time to agree."""
        holders = {party.name for party in self.parties if room.gid in party.keys}
        said: dict[str, Any] = {}

        def agree() -> bool:
            said.update(self._ask_doors(room))
            assert said["confirmed"] <= holders, f"{said['confirmed'] - holders} lack the key of {room.name}"
            behind = said["members"]
            names = [said[door] for door in ("filter", "stragglers", "findings", "devices")]
            counts = [said[door] for door in ("health", "epoch", "rekeys")]
            return not behind & holders and names == [behind] * 4 and counts == [len(behind)] * 3

        try:
            wait_until(agree, "the doors agree")
        except TimeoutError:
            raise AssertionError(f"{holders} have the key of {room.name}, and the doors say {said}") from None

    def _ask_doors(self, room: Room) -> dict[str, Any]:
        api, group = self.api, f"/groups/{room.name}"
        members, health = api.members(room.name), api.get(f"{group}/health")
        epoch = api.get(f"{group}/epochs/{health['epoch']}")
        places = [
            (d["name"], g) for d in api.items("/devices") for g in d["groups"] if g["group"] == room.name
        ]

        def names(items: list[Any]) -> set[str]:
            return {item["device"] for item in items}

        return {
            "members": {name for name, m in members.items() if m["delivered_epoch"] < health["epoch"]},
            "confirmed": {name for name, m in members.items() if m["confirmed_epoch"] == health["epoch"]},
            "filter": names(api.items(f"{group}/members", behind="true")),
            "stragglers": names(epoch["stragglers"]),
            "findings": names(api.items("/findings", kind="member_behind", group=room.name)),
            "devices": {name for name, place in places if place["behind"]},
            "health": health["members"] - health["up_to_date"],
            "epoch": epoch["behind"],
            "rekeys": sum(rekey["behind"] for rekey in api.items("/rekeys") if rekey["group"] == room.name),
        }

    def shown_grants(self, source: str) -> dict[str, dict[str, Roles]]:
        shown: dict[str, dict[str, Roles]] = {name: {} for name in self.rooms}
        for device in self.api.items("/devices"):
            for place in device["groups"]:
                if roles := place[f"{source}_grant"]:
                    shown[place["group"]][device["name"]] = frozenset(roles)
        return shown

    def _check_grants(self) -> None:
        grants = [self.shown_grants(source) for source in ("operator", "token")]
        assert grants[0] == {name: room.operator for name, room in self.rooms.items()}
        assert grants[1] == {name: room.token for name, room in self.rooms.items()}
        changes = re.compile(r"grant\.|token\.accepted|group\.deleted|database\.rewound")
        records = [r for r in self.api.items("/audit", limit=1000) if changes.match(r["action"])]
        assert grants == self._grants or records != self._records, "invariant 8"
        self._grants, self._records = grants, records
