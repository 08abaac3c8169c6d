"""What was seen on the wire and acknowledged by the API, and the invariants that it must satisfy."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from enum import Enum
from typing import Any

from ..api import Api
from ..wire import Key, Param


class Breach(Enum):
    LOST_CHANGE = "an acknowledged change was lost (invariant 1)"
    NONCE = "a key and a nonce were used twice (invariant 2)"
    SENDER_ID = "a Sender ID was issued twice (invariant 3)"
    GID = "a Gid or an epoch stood for two keys (invariant 3)"
    LATER_KEY = "a device got a key from outside its stay (invariants 4 and 5)"
    BEHIND = "a member was never sent the current key"
    UNREADABLE = "a protected message could not be decrypted"


class Ledger:
    def __init__(self) -> None:
        self.breaches: dict[Breach, list[str]] = defaultdict(list)
        self.counts: Counter[str] = Counter()
        self._meanings: dict[tuple[Breach, Hashable], object] = {}
        self._epochs: set[tuple[str, int, str]] = set()
        self._sender_ids: set[tuple[str, str, str]] = set()
        self._keys: set[tuple[str, str, int]] = set()
        # For each device that has been removed, an epoch that began after that.
        self._barred_from: dict[str, int] = {}

    def insist(self, holds: object, breach: Breach, detail: str) -> None:
        if not holds:
            self.breaches[breach].append(detail)

    def protected(self, device: str, partial_iv: int, ciphertext: bytes) -> None:
        """A device keeps one channel throughout, so its name stands for the manager's key."""
        self.counts["protected datagrams"] += 1
        self._means(Breach.NONCE, (device, partial_iv), ciphertext)

    def epoch(self, group: str, num: int, gid: str) -> None:
        self._epochs.add((group, num, gid))
        self._means(Breach.GID, gid, (group, num))
        self._means(Breach.GID, (group, num), gid)

    def key(self, group: str, device: str, fields: dict[int, Any]) -> None:
        num, material = fields[Param.NUM], fields[Param.KEY]
        self.epoch(group, num, material[Key.CONTEXT_ID].hex())
        self._means(Breach.GID, (group, num, "secret"), material[Key.MS])
        self._means(Breach.GID, material[Key.MS], (group, num))
        self._keys.add((group, device, num))
        barred = num >= self._barred_from.get(device, num + 1)
        self.insist(not barred, Breach.LATER_KEY, f"{device} got epoch {num} after its removal")

    def sender_id(self, group: str, device: str, sender_id: bytes, partial_iv: int) -> None:
        """The Partial IV of the response tells a retransmission from a second issue."""
        self._sender_ids.add((group, device, sender_id.hex()))
        self._means(Breach.SENDER_ID, (group, sender_id), (device, partial_iv))

    def bar(self, device: str, epoch: int) -> None:
        self._barred_from[device] = epoch

    def unbar(self, device: str) -> None:
        self._barred_from.pop(device, None)

    def compare(self, api: Api, group: str, members: dict[str, str | None]) -> None:
        """Holds all that has been seen against what the server says now. `members` has their Sender IDs."""
        listed = {name: member["sender_id"] for name, member in api.members(group).items()}
        self.insist(listed == members, Breach.LOST_CHANGE, f"{group} has {listed}, not {members}")
        epochs = {(group, e["epoch"], e["gid"]) for e in api.items(f"/groups/{group}/epochs", limit=1000)}
        records = api.items("/audit", group=group, limit=1000)
        issued = {(group, r["device"], r["detail"].get("sender_id")) for r in records}
        for lost in {*(self._epochs - epochs), *(self._sender_ids - issued)}:
            self.insist(lost[0] != group, Breach.LOST_CHANGE, f"no record of {lost}")
        stays = _stays(records, end=max(num for _, num, _ in epochs))
        for _, device, num in (key for key in self._keys if key[0] == group):
            within = any(num in stay for stay in stays[device])
            self.insist(within, Breach.LATER_KEY, f"{device} got epoch {num} while it was no member")

    def _means(self, breach: Breach, name: Hashable, meaning: object) -> None:
        first = self._meanings.setdefault((breach, name), meaning)
        self.insist(first == meaning, breach, f"{name!r} was {first!r}, then {meaning!r}")


def _stays(records: list[Any], end: int) -> dict[str, list[range]]:
    """The epochs of each stay of each device, by the audit log."""
    stays: dict[str, list[range]] = defaultdict(list)
    for record in sorted(records, key=lambda record: int(record["id"])):
        own, epoch = stays[record["device"]], record["detail"].get("epoch")
        if record["action"] == "member.joined":
            own.append(range(epoch, end + 1))
        elif record["action"] in ("member.left", "member.evicted") and own:
            own[-1] = range(own[-1].start, epoch + 1)
    return stays
